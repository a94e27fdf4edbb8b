"""``fb-gym inspect``, and what every command does with a trace."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from fb_gym.cli.compare import Compare
from fb_gym.cli.flags import ScenarioFlags, parse
from fb_gym.descriptions import describe, differences, read_description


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


def smooth(times, subcarriers, antennas=3):
    """One link's smooth fading, as (times, subcarriers, antennas)."""
    rng = np.random.default_rng(0)
    shifts, delays = 0.005 * np.cos(rng.uniform(0, 7, 24)), rng.exponential(0.02, 24)
    phases = times[:, None, None] * shifts + np.arange(subcarriers)[:, None] * delays
    return np.exp(2j * np.pi * phases) @ (rng.normal(size=(24, antennas, 2)) @ [1, 1j])


def scenario_of(line):
    return parse(Compare, shlex.split(line)[2:], "compare").problem.problem(None).scenario


def test_inspect_asks_which_reading_is_right_and_each_command_works(command):
    np.save("a.npy", smooth(np.arange(100), 12, 6).reshape(100, 12, 3, 2))
    found, _ = command("inspect a.npy --json")
    assert found["command"] == found["readings"][0]["command"]
    assert [scenario_of(each["command"]).antennas for each in found["readings"]] == [2, 3, 12]
    assert found["doubt_codes"][0] == "trace-axes"
    assert "3 ways" in found["doubts"][0]
    # The subcarriers of one receive antenna are not consecutive until their axis is named.
    assert found["band_command"].endswith("--axes time,band,stream,antenna --subbands 12")
    assert scenario_of(found["band_command"].removesuffix("--subbands 12")).trace.subcarriers == 12


def test_inspect_numbers_the_axes_as_saved_and_points_to_the_times(command):
    times = np.delete(np.arange(101), 50)
    h = smooth(times, 12)
    np.savez("a.npz", H=np.stack([h.real, h.imag], axis=1), t=times)
    out, _ = command("inspect a.npz --axes time,complex,stream,antenna")
    assert "axis 3, 3 long, is antenna" in out
    assert "add --times t" in out
    flags = ScenarioFlags(trace="a.npz", axes="time,complex,s,antenna", times="t", time_unit="ms")
    fitted = flags.problem(None).parts[0]
    assert (len(fitted.trace.whole), fitted.trace.slot_seconds) == (101, pytest.approx(0.001))
    assert ScenarioFlags().problem(None, {"scenario": describe(fitted)}).parts[0] == fitted


def test_a_stored_result_with_a_clock_finds_its_trace_again(command):
    sample = Path(__file__).parents[1] / "samples/solution-v1-timed/solution.json"
    record = json.loads(sample.read_text())
    counts = np.delete(np.arange(201), 50)
    np.savez("timed.npz", H=(40 * smooth(counts, 2)).round(), t=2 * counts)
    assert read_description(record["scenario"])["trace"]["slot_seconds"] == 0.002
    record["scenario"]["trace"]["sha256"] = (
        ScenarioFlags(trace="timed.npz", times="t", time_unit="ms")
        .problem(None)
        .scenario.trace.sha256
    )  # the last bit of an interpolated value depends on the machine
    trace = ScenarioFlags().problem(None, record).parts[0].trace
    assert trace.shape == (100, 2, 3)


def test_a_result_from_before_leaps_were_closed_goes_on_with_them_and_warns(command, capsys):
    np.save("a.npy", smooth(np.arange(200) + np.arange(200) // 70 * 50, 8))
    earlier = ScenarioFlags(trace="a.npy", revision=1).problem(None).parts[0]
    assert earlier != ScenarioFlags(trace="a.npy").problem(None).parts[0]
    settings = describe(earlier)
    del settings["trace"]["revision"]
    for flags in (ScenarioFlags(), ScenarioFlags(trace="a.npy")):
        capsys.readouterr()
        assert flags.problem(None, {"scenario": settings}).parts[0] == earlier
        assert "would have these changes: 2 leaps" in capsys.readouterr().err


def test_a_result_on_values_that_cannot_be_made_again_goes_on_with_a_warning(spoilt, capsys, warns):
    settings = describe(ScenarioFlags(trace="a.npy").problem(None).parts[0])
    settings["trace"]["sha256"] = "0" * 64
    with pytest.raises(ValueError, match="moved or changed"):
        ScenarioFlags().problem(None, {"scenario": settings})
    del settings["trace"]["revision"]
    fitted = ScenarioFlags().problem(None, {"scenario": settings}).parts[0]
    assert "warning: the stored result was made on other values" in capsys.readouterr().err
    assert describe(fitted)["trace"]["replaces"] == "0" * 64
    assert not differences(describe(fitted), settings)

    settings["trace"]["layout"] = "from Atheros capture of shape (401, 56, 3, 2) read as"
    with warns("trace-misread", "antennas"):
        read_description(settings)
