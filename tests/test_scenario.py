import copy
import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest

from fb_gym import Scenario
from fb_gym.scenario import changed


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("antennas", v) for v in (1, 65, 4.0, True, "4", None)),
        *(("fading", v) for v in ("clark", None, ["block"])),
        *(("doppler", v) for v in (math.nan, -0.1, 0.51, "0.1", 10**400)),
        ("quantizer", "RVQ"),
        *(("bits", v) for v in ((2, 4), (0, 2, 2), (0, -2), (0, 1025), (0, 1.5), (), 8, "024")),
        ("bits", itertools.count()),
        *(("bit_price", v) for v in (-1, math.inf, math.nan)),
        *(("distances", v) for v in ((0,), (-1,), (math.nan,), (), 1.0, (1e-100,), [1] * 64)),
        *(("path_loss_exponent", v) for v in (-1, math.nan)),
        *(("subbands", v) for v in (0, 2049, 2.0)),
        *(("slot_bits", v) for v in (1, -1, 2.5)),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*got"):
        Scenario(**{name: value})


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"'dopler'.*did you mean 'doppler'"):
        Scenario(dopler=0.1)


def test_trace_fading_needs_a_trace():
    with pytest.raises(ValueError, match="trace must be"):
        Scenario(fading="trace")


def test_antennas_beside_a_trace_of_another_number_do_not_pass_in_silence(paths, recwarn, warns):
    h = paths(200, 4, antennas=3)
    assert Scenario(trace=h).antennas == changed(Scenario(), trace=h).antennas == 3
    assert not recwarn
    with warns("ignored", "antennas=4", 3):
        Scenario(trace=h, antennas=4)
    with pytest.raises(ValueError, match="the trace's own 3"):
        Scenario(trace=h, antennas=5)


def test_zero_forcing_limits_the_links():
    assert Scenario(antennas=64, distances=[1] * 63).links == 63
    assert Scenario(distances=[1] * 4, slot_bits=30).links == 4
    with pytest.raises(ValueError, match=r"zero-forcing.*at most 3"):
        Scenario(distances=[1] * 4)
    with pytest.raises(ValueError, match="zero-forcing"):
        Scenario(distances=[1] * 5, slot_bits=30)


def test_equal_settings_in_any_form_give_one_value():
    scenario = Scenario(bits=(0, 4, 8), distances=(1.0, 2.0))
    forms = [
        Scenario(bits=np.arange(0, 9, 4), distances=np.array([1, 2]), antennas=np.int8(4)),
        Scenario(bits={8, 0, 4}, distances=(d for d in (1, 2))),
        copy.deepcopy(scenario),
        pickle.loads(pickle.dumps(scenario)),
    ]
    assert {scenario, *forms} == {scenario}
    assert scenario.weights.tolist() == [1, 1 / 8]
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.doppler = 0.1
