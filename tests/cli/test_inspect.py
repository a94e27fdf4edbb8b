"""``fb-gym inspect``, and what every command does with a trace."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from fb_gym.cli.compare import Compare
from fb_gym.cli.flags import ScenarioFlags, parse
from fb_gym.descriptions import describe


@pytest.fixture
def spoilt(paths, command):
    h = paths(200, 12, antennas=3)
    h[150] *= 100
    np.save("a.npy", h)
    return h


def test_inspect_finds_the_layout_and_its_command_reads_the_same(command, spoilt):
    scipy.io.savemat("my run.mat", {"run": {"H": spoilt.T, "G": spoilt.T[0, :2, :3]}})
    found, _ = command("inspect --json", "my run.mat")
    assert (found["variable"], found["axes"]) == ("run.H", "antenna,stream,time")
    assert found["variables"]["run.H"] == "(3, 12, 200) complex128"
    assert found["changes"][0] == "1 packet with a spike or a dropout (150): dropped"
    assert found["errors"]["2"] == pytest.approx(2 * found["errors"]["1"], rel=0.15)
    assert Path(found["files"]["picture"]).read_bytes().startswith(b"\x89PNG")
    flags = parse(Compare, shlex.split(found["command"])[2:], "compare")
    assert flags.problem.problem(None).scenario.trace.account.layout == found["layout"]


def test_inspect_says_what_a_file_holds_even_if_it_is_of_no_use(command, spoilt):
    np.savez("a.npz", amplitude=abs(spoilt))
    out, err = command("inspect a.npz", status=2)
    assert "amplitude: (200, 12, 3) float64" in out
    assert "look like magnitudes" in err
    assert not list(Path("results").iterdir())


def test_the_layout_and_the_changes_are_shown_once_and_recorded(spoilt, capsys):
    flags = ScenarioFlags(trace="a.npy", use_streams="2:", use_antennas="0,2")
    fitted = [flags.problem(name).parts[0] for name in ("default", "rvq")][-1]
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("trace: 200 slots, 10 streams, 2 antennas")
    assert err.count("trace:") == err.count("changed: 1 packet with a spike") == 1
    record = {"scenario": describe(fitted)}
    assert "spike" in record["scenario"]["trace"]["changes"][0]
    assert ScenarioFlags().problem(None, record).parts[0] == fitted
    with pytest.raises(ValueError, match="pass --trace"):
        ScenarioFlags(raw=True).problem(None, record)


def test_a_result_from_before_cleaning_goes_on_with_the_raw_data(spoilt, capsys):
    raw = ScenarioFlags(trace="a.npy", raw=True, split=0.3).problem(None).parts[0]
    assert "warning: it has 1 packet with a spike" in capsys.readouterr().err
    assert np.allclose(raw.trace.whole / spoilt, (raw.trace.whole / spoilt)[0])
    settings = describe(raw)
    settings["trace"] = {name: settings["trace"][name] for name in raw.trace.DESCRIBED}
    for flags in (ScenarioFlags(), ScenarioFlags(trace="a.npy")):
        assert flags.problem(None, {"scenario": settings}).parts[0] == raw
