import numpy as np
import pytest
from scipy.special import j0

from fb_gym import Actor, Scenario, Traffic, evaluate, solvers
from fb_gym.solvers import best, yardsticks
from fb_gym.solvers.yardsticks import yardstick

CAPPED = Scenario(distances=(1, 1), slot_bits=12, bits=(0, 6, 12), doppler=0.1)
CONTEXTS = [Scenario(), Scenario(doppler=0.05)]


@pytest.mark.parametrize(
    ("scenario", "task", "label"),
    [
        (Scenario(), {"budget": 2}, "optimum"),
        (CAPPED, {}, "bound"),
        (Scenario(fading="clarke"), {}, "best known"),
        (Scenario(fading="rician(k_db=6)"), {}, "best known"),
        (Scenario(subbands=2), {}, "best known"),
        (Scenario(fading="clarke", subbands=2), {"blind": True}, "optimum"),
        (Scenario(loss=0.1), {"blind": True}, "best known"),
        (Scenario(), {"contexts": CONTEXTS}, "optimum"),
        (Scenario(), {"contexts": CONTEXTS, "hidden": True}, "bound"),
        (Scenario(), {"traffic": Traffic()}, "optimum"),
        (Scenario(fading="clarke"), {"traffic": Traffic()}, "best known"),
    ],
)
def test_the_label_is_true_and_solves_nothing(scenario, task, label, monkeypatch):
    for solver in "optimum", "lower_bound", "best_known", "periodic", "queue_optimum":
        monkeypatch.setattr(yardsticks, solver, None)
    assert yardstick(scenario, **task).label == label


def test_a_budget_has_its_least_leakage_and_its_price():
    answer = yardstick(Scenario(), budget=2)
    assert (answer.leakage, answer.price) == pytest.approx((0.0310, 0.0142), rel=5e-3)
    assert answer.rough_price == pytest.approx(answer.price, rel=0.1)
    assert answer is yardstick(Scenario(), budget=2)


def test_a_rough_price_is_in_the_units_of_the_band():
    assert yardstick(Scenario(subbands=8), 16).rough_price == pytest.approx(0.0142, rel=0.1)


@pytest.mark.slow
def test_under_a_cap_it_has_both_the_bound_and_the_best_known():
    answer = yardstick(CAPPED)
    assert answer.relaxed == answer.reference
    assert answer.best.name == "knapsack"
    assert answer.cost < answer.best.solution.cost < 1.15 * answer.cost


def test_the_best_known_is_the_cheapest_contender_and_lies_above_hindsight(paths, monkeypatch):
    scenario = Scenario(trace=paths(200, 8, doppler=0.03))
    rules = {"never": solvers.never, "periodic": solvers.periodic, "always": solvers.every_slot}
    monkeypatch.setattr(best, "contenders", lambda *_: rules)
    answer = yardstick(scenario)
    assert (answer.source, answer.relaxed) == ("periodic", None)
    assert answer.hindsight.cost < answer.cost


def test_blind_regret_is_against_periodic_feedback():
    state = {"gain": np.full((1, 1), 4.0), "error": np.full((1, 1), 0.01), "bits": np.zeros((1, 1))}
    blind, sighted = yardstick(Scenario(), blind=True), yardstick(Scenario())
    assert blind.cost == solvers.periodic(Scenario()).cost
    assert blind.regret(state) + blind.cost == pytest.approx(sighted.regret(state) + sighted.cost)


def test_each_receiver_is_judged_in_its_own_context():
    answer = yardstick(Scenario(), contexts=CONTEXTS)
    assert answer.cost == pytest.approx((0.05019 + 0.1712) / 2, rel=1e-3)
    gain, error, context = np.full((2, 1), 4.0), np.full((2, 1), 0.025), np.arange(2)
    bits = np.vstack([part.policy(gain[:1], error[:1]) for part in answer.parts])
    assert bits[0] > 0 and bits[1] == 0
    record = {"gain": gain, "error": error, "bits": bits}
    assert answer.regret(record | {"context": context}) == pytest.approx(0, abs=1e-6)
    assert (answer.regret(record | {"context": context[::-1]}) > 1e-3).all()


@pytest.mark.parametrize("context", CONTEXTS)
def test_a_hidden_context_can_be_inferred_so_the_bound_is_tight(context):
    """Whatever the actions, 2(√g' − √g)² has a mean near 1 − ρ², which gives the Doppler away."""
    parts = yardstick(Scenario(), contexts=CONTEXTS, hidden=True).parts
    border = np.sqrt(np.prod([1 - j0(2 * np.pi * each.doppler) ** 2 for each in CONTEXTS]))

    def act(seen, memory, rng):
        g, delta = seen.T[..., None].astype(float)
        last, moved, slots = memory or (g, 0, 0)
        moved = moved + 2 * (np.sqrt(g) - np.sqrt(last)) ** 2
        slow, fast = (part.policy(g, delta) for part in parts)
        return np.where(moved > slots * border, fast, slow)[:, 0] // 2, (g, moved, slots + 1)

    policy = Actor(act)
    assert evaluate(policy, context, channels=32, slots=200).gap < 0.005
