"""A user's own models, from a folder of their own: nothing is installed, and nothing is edited."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, compare, evaluate, evaluate_throughput, models, solvers
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.training import PPORecipe, train

MINE = """
import pathlib
from dataclasses import dataclass

from fb_gym import models

pathlib.Path(__file__).with_name("imported").touch()


@dataclass
class Jumps(models.Fading):
    chance: float = 0.5

    def start(self, scenario, draws):
        return {"h": draws.complex_normal(scenario.antennas)}

    def step(self, scenario, state, draws):
        jumps, new = draws.uniform(1) < self.chance, draws.complex_normal(scenario.antennas)
        return {"h": jumps * new + ~jumps * state["h"]}


def rule(scenario, seed):
    assert "chance=0.25" in str(scenario.fading)
    return lambda g, delta: 24 * (delta > 0.02)
"""
OPENING = """
import fb_gym, numpy as np
for folder in "solved", "run":
    print(fb_gym.load_policy(folder)(np.array([[4.0]]), np.array([[0.9]])).item() > 0)
"""


@pytest.mark.slow
def test_a_fading_model_of_ones_own_is_trained_solved_compared_and_swept(command, python):
    Path("mine.py").write_text(MINE)
    mine = "--fading mine.py:Jumps(chance=0.25) --bits 0 12 24"
    solved, _ = command(f"solve {mine} --method threshold --out solved --json")
    assert solved["scenario"]["fading"] == "mine.py:Jumps(chance=0.25)"
    # It reports after nearly every jump. 24 bits leave the error (3/4)·2^(−24/3) of a gain of 4.
    cost = 0.25 * 0.24 + 3 * 2**-8
    assert solved["simulated"]["cost"] == pytest.approx(cost, rel=0.02)
    assert solved["simulated"]["gap"] is None
    scenario = Scenario(fading="mine.py:Jumps(chance=0.25)", bits=(0, 12, 24))
    train(PPORecipe(steps=8192), scenario, "run", progress=False)
    compared = compare("solved", "run", fading=scenario.fading, channels=32, slots=300)
    assert compared.yardstick.label == "best known"
    assert compared["solved"].cost == pytest.approx(cost, rel=0.05) and compared["run"].cost
    swept, _ = command(f"sweep {mine} --algorithms mine.py:rule --seeds 1 --json")
    assert swept["summary"][0]["cost"] == pytest.approx(cost, rel=0.02)

    Path("imported").unlink()
    assert python(OPENING).split() == ["True", "True"]
    assert "--fading 'mine.py:Jumps(chance=0.25)'" in command("compare run", status=2)[1]
    assert not Path("imported").exists()
    assert (
        "Jumps(chance=0.25)" in json.loads(Path("run/run.json").read_text())["scenario"]["fading"]
    )


class Correlated(models.GaussMarkov):
    def start(self, scenario, draws):
        return self.mixed(super().start(scenario, draws)["h"])

    def step(self, scenario, state, draws):
        return self.mixed(super().step(scenario, {"h": state["w"]}, draws)["h"])

    def mixed(self, w):
        return {"w": w, "h": (w + np.roll(w, 1, axis=1)) / 2**0.5}


def test_a_subclass_inherits_no_claim_and_its_own_methods_run(paths):
    scenario = Scenario(fading=Correlated())
    with pytest.raises(ValueError, match="no optimum is known"):
        solvers.optimum(scenario)
    h = paths(1, 4000, fading=Correlated())[0]
    assert np.mean(h[:, 0] * h[:, 1].conj()) == pytest.approx(0.5, abs=0.05)


def test_a_false_claim_is_dropped_with_a_warning(warns):
    class Boastful(Correlated):
        isotropic = gaussian = markov = True

    with warns("false-claim", "isotropic"):
        assert not fading_of(Scenario(fading=Boastful())).markov
    with pytest.raises(ValueError, match="no optimum is known"):
        solvers.optimum(Scenario(fading=Boastful()))


class Memory(NamedTuple):
    rho: float


class Age(NamedTuple):
    slots: int = 0


@models.Compiled
def drift(batch, parameters, state):
    for n in range(len(batch.h)):
        state.slots[n] += 1
        for i in range(batch.h.shape[1]):
            noise = models.draw_complex_normal(batch.fading_draws[n])
            batch.h[n, i] = parameters.rho * batch.h[n, i] + (1 - parameters.rho**2) ** 0.5 * noise


def begin(batch, parameters, state):
    generators = batch.fading_draws[batch.fresh]
    batch.h[batch.fresh] = models.Draws(generators).complex_normal(batch.h.shape[1])
    batch.fading_draws[batch.fresh] = generators


@dataclass(frozen=True)
class Autoregressive(models.Fading):
    rho: float

    isotropic = gaussian = markov = True

    def autocorrelation(self, scenario, lags):
        return self.rho**lags

    def stage(self, scenario):
        return models.Stage(drift, begin, Memory(self.rho), Age())


def test_a_compiled_model_that_declares_what_it_is_gets_the_optimum(paths):
    ours = Scenario(doppler=0.05)
    mine = Autoregressive(float(fading_of(ours).correlation()))
    assert np.allclose(paths(20, 3, fading=mine), paths(20, 3, doppler=0.05))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cost = solvers.optimum(Scenario(fading=mine)).cost
    assert cost == pytest.approx(solvers.optimum(ours).cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["", "MultiLink", "Vectors", "Blind", "Contexts", "Hidden", "Budget", "Queue"]
)
def test_a_model_in_numpy_plays_in_every_env_alone_and_in_a_batch(name):
    settings = {"fading": Correlated(), "delay": 1, "pilot_snr_db": 20}
    env = gym.make(f"FeedbackControl{name}-v0", **settings)
    envs = gym.make_vec(f"FeedbackControl{name}-v0", 3, **settings)
    env.reset(seed=0), envs.reset(seed=0), envs.action_space.seed(0)
    for _ in range(5):
        actions = envs.action_space.sample()
        assert env.step(actions[0])[1] == envs.step(actions)[1][0]


def test_it_plays_in_the_network():
    sizes = {"networks": 8, "slots": 100}
    scenario = Scenario(fading=Correlated())
    silent, busy = (evaluate_throughput(lambda g, d, b=b: b, scenario, **sizes) for b in (0, 30))
    assert busy.interference < 0.02 * silent.interference


class Strongest(models.Quantizer):
    repeatable = True

    def sizes(self, scenario):
        return [2]

    def quantize(self, s, bits):
        return np.eye(s.shape[1])[abs(s).argmax(axis=1)]


def test_a_quantizer_brings_its_sizes_and_is_measured_and_solved_for():
    toy = Scenario(quantizer=Strongest(), fading="block")
    assert toy.bits == (0, 2)
    # The strongest of four exponential powers has the mean 1 + 1/2 + 1/3 + 1/4.
    leakage = 4 - 25 / 12
    assert quantizer_of(toy).mean_errors(2) == pytest.approx(leakage / 4, rel=0.01)
    always = solvers.every_slot(toy)
    assert always.leakage == pytest.approx(leakage, rel=0.01)
    assert solvers.fitted(toy).cost < always.cost


class Cap(models.Quantizer):
    """The sphere cap again, in NumPy."""

    isotropic = exact_errors = any_size = True

    def error_quantiles(self, antennas, bits, levels):
        return (levels * 2.0**-bits) ** (1 / (antennas - 1))

    def quantize(self, s, bits, draws):
        error = self.error_quantiles(s.shape[1], bits, draws.uniform(1))
        stray = draws.complex_normal(s.shape[1])
        stray -= np.vecdot(s, stray)[:, None] * s
        return (1 - error) ** 0.5 * s + error**0.5 * stray / np.linalg.norm(stray, axis=1)[:, None]


def test_a_random_quantizer_that_declares_its_law_gets_the_optimum():
    mine, ours = Scenario(quantizer=Cap(), doppler=0.05), Scenario(doppler=0.05)
    assert models.check(Cap()) == ["isotropic", "exact_errors", "any_size"]
    best = solvers.optimum(mine)
    assert best.cost == pytest.approx(solvers.optimum(ours).cost, rel=1e-3)
    first, again = (evaluate(best.policy, mine, channels=256, slots=100) for _ in range(2))
    assert first.cost == again.cost == pytest.approx(best.cost, rel=0.02)


def test_a_quantizers_plain_function_is_checked_as_a_scenario_takes_it():
    def strongest(s, bits):
        return np.eye(s.shape[1], dtype=complex)[abs(s).argmax(axis=1)]

    assert models.check(strongest) == []
    with pytest.raises(ValueError, match="shape"):
        models.check(lambda s, bits: s[:, :1])
