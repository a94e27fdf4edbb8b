"""The recipes of docs/architecture.md, followed: a fading model and a quantizer of our own."""

import sys

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, evaluate, scenario, solvers
from fb_gym.channel.fading import Fading
from fb_gym.channel.gauss_markov import drift
from fb_gym.channel.stages import Stage
from fb_gym.feedback.quantizers.quantizer import Quantizer


class Jumps(Fading):
    """The channel stands still, and is drawn afresh every four slots."""

    def stage(self):
        def start(batch):
            for n in np.flatnonzero(batch.fresh):
                drift(batch.h[n], batch.h.shape[1], 0.0, batch.fading_draws[n])
            batch.memory[batch.fresh, 0] = batch.fading_draws[batch.fresh, 0] % 4

        def step(batch):
            batch.memory[:] += 1
            for n in np.flatnonzero(batch.memory[:, 0] % 4 == 0):
                drift(batch.h[n], batch.h.shape[1], 0.0, batch.fading_draws[n])

        return Stage(step, start, memory=1)

    def correlation(self, lags=1):
        return np.sqrt(np.maximum(1 - np.asarray(lags) / 4, 0))


class Strongest(Quantizer):
    """Names the strongest antenna."""

    def quantize(self, s, bits):
        return np.eye(s.shape[1])[abs(s).argmax(axis=1)]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(sys.modules, "toys", sys.modules[__name__])
    monkeypatch.setitem(scenario.FADINGS, "jumps", "toys:Jumps")
    monkeypatch.setitem(scenario.QUANTIZERS, "strongest", "toys:Strongest")


def test_a_new_fading_model_plays_in_the_envs_and_the_solvers():
    env = gym.make("FeedbackControl-v0", fading="jumps", coding="differential", delay=1)
    env.reset(seed=0)
    assert len({env.step(0)[0][0] for _ in range(40)}) in (10, 11)
    jumps = Scenario(fading="jumps")
    result = evaluate(lambda g, d: 30 * (d > 0.01), jumps, channels=16, slots=400)
    assert result.rate == pytest.approx(30 / 4, rel=0.02)
    periodic = solvers.periodic(jumps)
    assert evaluate(periodic.policy, jumps, channels=16, slots=400).cost == pytest.approx(
        periodic.cost, rel=0.03
    )
    with pytest.raises(ValueError, match="not Markov: fading='jumps'"):
        solvers.optimum(jumps)


def test_a_new_quantizer_is_measured_and_solved_for():
    toy = Scenario(quantizer="strongest", bits=(0, 2), fading="block")
    # The strongest of four exponential powers has the mean 1 + 1/2 + 1/3 + 1/4.
    leakage = 4 - 25 / 12
    assert Strongest(toy).mean_errors(2) == pytest.approx(leakage / 4, rel=0.01)
    always = solvers.every_slot(toy)
    assert always.leakage == pytest.approx(leakage, rel=0.01)
    assert solvers.fitted(toy).cost < always.cost
