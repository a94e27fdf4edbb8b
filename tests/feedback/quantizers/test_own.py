import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, evaluate, load_policy, models, solvers

CODEBOOK = """
import pathlib
import numpy as np

pathlib.Path("imported").touch()
WORDS = np.random.default_rng(0).normal(size=(64, 4, 2)) @ [1, 1j]
WORDS /= np.linalg.norm(WORDS, axis=1, keepdims=True)

def quantize(s, bits):
    return WORDS[abs(s.conj() @ WORDS[: 2**bits].T).argmax(axis=1)]
"""


def test_a_perfect_quantizer_leaks_nothing_and_has_no_claimed_optimum():
    scenario = Scenario(quantizer=lambda s, bits: s, bits=(0, 5))
    result = evaluate(lambda g, d: 5, scenario, channels=4, slots=10)
    assert (result.cost, result.gap) == (pytest.approx(0.05), None)
    with pytest.raises(ValueError, match="not Markov"):
        solvers.optimum(scenario)


@pytest.mark.parametrize(
    ("quantize", "fault"),
    [
        (lambda s, bits: s[:, :2], "shape"),
        (lambda s, bits: None, "object"),
        (lambda s, bits: s * np.nan, "NaN"),
        (lambda s, bits: 2 * s, "length 2"),
    ],
)
def test_its_output_is_checked_before_the_first_slot(quantize, fault):
    with pytest.raises(ValueError, match=f"must return unit vectors.*{fault}"):
        gym.make("FeedbackControl-v0", quantizer=quantize)


def test_a_stored_result_names_it_but_does_not_import_it(command):
    Path("words.py").write_text(CODEBOOK)
    command(
        "solve --method never --quantizer words.py:quantize --bits 0 6 --doppler 0.2 --out made"
    )
    stored = json.loads(Path("made/solution.json").read_text())
    assert stored["scenario"]["quantizer"] == "words.py:quantize"
    stored["scenario"]["quantizer"] = "other.py:quantize"
    Path("made/solution.json").write_text(json.dumps(stored))
    Path("other.py").write_text(CODEBOOK)
    Path("imported").unlink()
    load_policy("made")
    assert "--quantizer" in command("compare made", status=2)[1]
    assert not Path("imported").exists()


def test_one_that_is_trained_further_is_measured_again(learned_quantizer):
    def cost(scenario):
        return solvers.policy_iteration(scenario, gains=4, errors=8).cost

    mine = learned_quantizer(3.0)
    scenario = Scenario(quantizer=mine, bits=(0, 20))
    before = cost(scenario)
    mine.noise = 0.05
    fresh = Scenario(quantizer=learned_quantizer(0.05), bits=(0, 20))
    assert before > cost(scenario) == cost(fresh)


def test_one_that_falsely_claims_to_repeat_itself_reports_anew_on_a_recording(paths, warns):
    class Dithered(models.Quantizer):
        whole_band = repeatable = True

        def quantize(self, s, bits, draws):
            u = s + 0.3 * draws.complex_normal(*s.shape[1:])
            return u / np.linalg.norm(u, axis=-1, keepdims=True)

    class Modest(Dithered):
        pass

    def cost(model):
        scenario = Scenario(trace=paths(64, 2), quantizer=model, bits=(0, 8))
        return evaluate(lambda g, delta: 8, scenario, channels=8).cost

    with warns("false-claim", "repeatable"):
        assert cost(Dithered()) == cost(Modest())
