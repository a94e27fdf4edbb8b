import numpy as np
import pytest

from fb_gym import Scenario, solvers, terminal
from fb_gym.descriptions import describe
from fb_gym.problem import make_problem, stored_scenario

pytestmark = pytest.mark.filterwarnings("error")


def test_a_carrier_and_a_speed_give_the_doppler_frequency():
    problem = make_problem(Scenario(), {}, slot_ms=0.5, carrier_ghz=3.5, speed_kmh=30)
    assert problem.scenario.doppler == pytest.approx(97.29 * 0.0005, rel=1e-4)
    assert problem.slot_seconds == 0.0005


@pytest.mark.parametrize(
    ("settings", "given", "in_python", "in_a_command"),
    [
        ({}, {"speed_kmh": 3, "slot_ms": 1}, "carrier_ghz and speed_kmh need", "--carrier-ghz"),
        ({}, {"speed_kmh": 3, "carrier_ghz": 2}, "and slot_ms", "and --slot-ms"),
        ({"doppler": 0.1}, {"speed_kmh": 3}, "replace doppler", "replace --doppler"),
        ({}, {"speed_kmh": 500, "carrier_ghz": 28, "slot_ms": 1}, "is 13 cycles", "--slot-ms"),
        ({}, {"slot_ms": 0}, "^slot_ms must be", "^--slot-ms must be"),
        ({"bit_price": 1}, {"budget": 2}, "^budget replaces bit_price", "^--budget replaces"),
    ],
)
def test_a_refusal_names_arguments_or_flags(settings, given, in_python, in_a_command):
    with pytest.raises(ValueError, match=in_python) as refusal:
        make_problem(Scenario(), settings, **given)
    assert "--" not in str(refusal.value)
    with terminal.command_running(), pytest.raises(ValueError, match=in_a_command):
        make_problem(Scenario(), settings, **given)


def test_a_trace_gets_enough_bits_unless_its_sizes_are_given_or_must_stay(paths, capsys, warns):
    large = Scenario(trace=paths(200, 2, antennas=16, fading="clarke"))
    enough = make_problem(large, {}).scenario
    assert f"up to {max(enough.bits)} bits" in capsys.readouterr().err
    assert solvers.periodic(enough).cost < 0.3 * solvers.periodic(large).cost
    extended = make_problem(large, {}, sizing="extended").scenario.bits
    assert (extended[:16], extended[-1]) == (large.bits, enough.bits[-1])
    for settings, sizing in ({}, "kept"), ({"bits": large.bits}, "replaced"):
        with warns("small-sizes", "bits="):
            problem = make_problem(large, settings, sizing=sizing)
        assert (problem.scenario, len(problem.warnings)) == (large, 1)


def test_elsewhere_the_sizes_stay(paths, warns):
    small = Scenario(trace=paths(200, 2, antennas=3))
    assert make_problem(small, {}).scenario == small
    with warns("small-sizes"):
        assert make_problem(Scenario(), {"antennas": 16}).scenario.bits == Scenario().bits


def test_a_stored_model_of_a_user_is_replaced_and_never_imported(tmp_path):
    (tmp_path / "theirs.py").write_text("raise SystemExit('imported')")
    stored = describe(Scenario(doppler=0.03)) | {"quantizer": f"{tmp_path}/theirs.py:quantize"}
    with pytest.raises(ValueError, match="never imported"):
        stored_scenario(stored, {})
    assert stored_scenario(stored, {"quantizer": "rvq"}) == Scenario(doppler=0.03, quantizer="rvq")
    wifi = stored_scenario(describe(Scenario(quantizer="802.11")), {"quantizer": "rvq"})
    assert np.array_equal(make_problem(wifi, {"quantizer": "rvq"}).scenario.bits, Scenario().bits)


@pytest.mark.parametrize("speed", [{"speed_kmh": 3, "carrier_ghz": 3.5, "slot_ms": 1}, {}])
@pytest.mark.tolerates("small-sizes")
def test_a_speed_that_cannot_move_the_channel_says_what_it_does(paths, warns, speed):
    given, name = ({}, "speed_kmh=3") if speed else ({"doppler": 0.00973}, "doppler=0.00973")
    trace = {"trace": paths(100, 4), "bits": (0, 8)}
    for channel, facts in (
        (trace, ["trace", "no effect"]),
        ({"fading": "block"}, ["block", "no effect"]),
        (trace | {"coding": "predictive"}, ["predictor_doppler=0.00973"]),
    ):
        with warns("ignored", name, *facts):
            problem = make_problem(Scenario(), channel | given, sizing="kept", **speed)
        assert problem.warnings[0].code == "ignored"
    assert not make_problem(Scenario(), given, **speed).warnings
