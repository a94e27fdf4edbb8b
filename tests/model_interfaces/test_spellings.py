import pickle
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym import Scenario, models
from fb_gym.descriptions import describe, differences, read_description
from fb_gym.model_interfaces import spellings
from fb_gym.scenario import user_sources


def test_a_name_is_shorthand_for_our_model():
    assert Scenario(fading=models.Clarke(), quantizer=models.RVQ()) == Scenario(
        fading="clarke", quantizer="rvq"
    )
    assert Scenario(fading="rician(6, correlation=.5)").fading == models.Rician(6.0, 0.5)
    assert user_sources(Scenario(fading="rician", quantizer="802.11")) == []


@given(st.none() | st.floats(-100, 100), st.floats(-1, 1))
def test_a_described_model_is_made_again(k_db, correlation):
    scenario = Scenario(fading=models.Rician(k_db, correlation))
    assert Scenario(**read_description(describe(scenario))) == scenario


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rician(k=6)", "unexpected keyword argument 'k'"),
        ("rician(k_db=open('x'))", "cannot read the parameters"),
        ("rician(1)(2)", "cannot read the parameters"),
        ("rician(correlation=2)", "correlation must be"),
        ("ricean(k_db=6)", "fading must be one of"),
        ("json:JSONDecoder", "subclass of models.Fading"),
        (models.Rician, r"an object, such as Rician\(\)"),
        (models.RVQ(), "fading must be one of"),
    ],
)
def test_a_bad_spelling_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario(fading=text)


@dataclass
class Weighted(models.GaussMarkov):
    weights: np.ndarray = field(default_factory=lambda: np.ones(100))


class Plain(models.GaussMarkov):
    def __init__(self, spread, name="x"):
        self._twice = 2 * spread


def test_any_parameters_can_be_hashed_told_apart_and_recorded():
    first, same, other = (Scenario(fading=Weighted(np.full(100, x))) for x in (1.0, 1.0, 2.0))
    assert len({first, same, other}) == 2
    assert differences(describe(first), describe(other)) == ["fading"]
    assert describe(Scenario(fading=Plain(3)))["fading"].endswith(":Plain(spread=3, name='x')")


def test_a_spelt_model_is_loaded_once_and_recorded_with_its_defaults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own (1).py").write_text(
        "from fb_gym import models\n"
        "class Own(models.GaussMarkov):\n"
        "    def __init__(self, a=1, b=2): self.a, self.b = a, b\n"
    )
    scenario = Scenario(fading="own (1).py:Own(b=5)")
    assert scenario.fading == "own (1).py:Own(a=1, b=5)"
    assert user_sources(scenario) == ["own (1).py:Own"]
    model = spellings.resolve("fading", scenario.fading)
    assert spellings.resolve("fading", replace(scenario, delay=1).fading) is model
    assert spellings.resolve("fading", pickle.loads(pickle.dumps(scenario)).fading).b == 5


def test_a_model_is_the_same_by_its_file_and_by_its_module():
    assert spellings.same("work/mine.py:Own(a=1)", "mine:Own(a=1)")
    assert not spellings.same("mine:Own(a=1)", "mine:Own(a=2)")
    assert not spellings.same("mine:Own(a=1)", "yours:Own(a=1)")
