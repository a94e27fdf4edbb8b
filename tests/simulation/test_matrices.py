"""A receiver with several antennas, in the envs and against the solvers."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, evaluate, models, rivals, solvers
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import changed
from fb_gym.solvers.rules.schedules import Schedule

TWO = Scenario(receive_antennas=2)
SIZES = {"channels": 256, "slots": 600}


class Drifting(models.Fading):
    """Gauss-Markov fading that claims nothing."""

    def start(self, scenario, draws):
        return {"h": draws.complex_normal(scenario.antennas)}

    def step(self, scenario, state, draws):
        return {"h": 0.99 * state["h"] + 0.0199**0.5 * draws.complex_normal(scenario.antennas)}


def rule(g, delta):
    return 40 * (g * delta > 0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("antennas", "rows", "step", "cost"),
    [(4, 2, 4, 0.06942), (6, 3, 8, 0.1662), (8, 2, 10, 0.2248)],
)
def test_the_optimum_is_the_reference_and_its_policy_costs_that(antennas, rows, step, cost):
    scenario = Scenario(antennas=antennas, receive_antennas=rows, bits=range(0, 16 * step, step))
    best = solvers.optimum(scenario)
    assert best.cost == pytest.approx(cost, rel=0.001)
    assert evaluate(best.policy, scenario, channels=512, slots=1000).cost == pytest.approx(
        cost, rel=0.005
    )


def test_rules_cost_what_the_reference_says():
    assert evaluate(rule, TWO, channels=512).cost == pytest.approx(0.0758, rel=0.005)
    periodic = solvers.periodic(changed(TWO, bits=(0, 40)), periods=[10])
    assert periodic.cost == pytest.approx(0.0790, rel=0.001)
    assert evaluate(periodic.policy, TWO, **SIZES).cost == pytest.approx(0.0790, rel=0.005)
    assert solvers.never(TWO).cost == 4


@pytest.mark.parametrize(("rows", "bits"), [(2, 24), (3, 18)])
def test_regret_holds_for_reports_whose_error_is_near_the_threshold(rows, bits):
    scenario = Scenario(receive_antennas=rows)
    result = evaluate(Schedule(np.array([bits]), np.array([4])), scenario, channels=1024, slots=400)
    assert result.gap == pytest.approx(result.cost / solvers.optimum(scenario).cost - 1, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"distances": (1, 2), "overhead_bits": 8, "loss": 0.2},
        {"delay": 3, "pilot_snr_db": 25},
        {"fading": "block", "bit_price": 0.1},
    ],
)
def test_the_optimum_holds_on_other_links(settings):
    scenario = changed(TWO, **settings)
    best = solvers.optimum(scenario)
    assert evaluate(best.policy, scenario, **SIZES).cost == pytest.approx(best.cost, rel=0.008)


@pytest.mark.slow
def test_a_budget_is_met():
    best = solvers.optimum(TWO, budget=2)
    result = evaluate(best.policy, TWO)
    assert (result.rate, result.leakage) == pytest.approx((2, best.leakage), rel=0.01)


@pytest.mark.parametrize(
    ("fading", "kept"), [("clarke", None), (Drifting(), 0.99 ** (2 * np.arange(4)))]
)
def test_rows_fade_as_vectors_under_any_model(fading, kept):
    scenario = changed(TWO, fading=fading, bits=(0, 32))
    result = evaluate(Schedule(np.array([32]), np.array([4])), scenario, channels=1024, slots=200)
    if kept is None:
        expected = solvers.periodic(scenario, periods=[4]).leakage
    else:
        expected = np.mean(kept * 8 * 0.4 * 2 ** (-31 / 4) + (1 - kept) * 4)
    assert result.leakage == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("fading", ["clarke", "rician(k_db=6)", Drifting()])
def test_the_controllers_beat_periodic_feedback_where_no_optimum_is_known(fading):
    scenario = changed(TWO, fading=fading)
    periodic = evaluate(solvers.periodic(scenario).policy, scenario, **SIZES).cost
    for solve, most in (solvers.fitted, 0.98), (solvers.policy_iteration, 1.02):
        assert evaluate(solve(scenario).policy, scenario, **SIZES).cost < most * periodic


@pytest.mark.parametrize("fading", ["gauss-markov", "block"])
def test_the_values_are_the_returns_from_a_chosen_state(fading):
    scenario, state = changed(TWO, fading=fading), {"gain": 6.0, "error": 0.012}
    envs = gym.make_vec("FeedbackControl-v0", 4096, scenario=scenario)
    seen, returns = envs.reset(seed=0, options={"state": state})[0], 0
    for slot in range(40):
        seen, rewards, *_ = envs.step(15 * (seen[:, 0] * seen[:, 1] > 0.12))
        returns += 0.8**slot * rewards.mean()
        assert slot or np.allclose(rewards, -6 * 0.012)
    values = solvers.values(scenario, 0.8, policy=rule)
    assert returns == pytest.approx(values.v([[6.0]], [[0.012]])[0], rel=0.01)


def test_the_vectors_give_the_gain_and_the_error():
    states, vectors = (
        gym.make(f"FeedbackControl{kind}-v0", antennas=5, receive_antennas=2)
        for kind in ("", "Vectors")
    )
    states.reset(seed=3), vectors.reset(seed=3)
    for action in 0, 9, 0, 0:
        h_real, h_imag, u_real, u_imag = vectors.step(action)[0].reshape(4, 2, 5)
        h, u = h_real + 1j * h_imag, u_real + 1j * u_imag
        gain, aligned = np.linalg.norm(h) ** 2, np.linalg.norm(h @ u.conj().T) ** 2
        assert states.step(action)[0] == pytest.approx([gain, 1 - aligned / gain], rel=1e-3)


@pytest.mark.parametrize("name", ["", "MultiLink", "Blind", "Contexts", "Budget"])
def test_a_path_depends_on_neither_the_batch_nor_being_copied(name):
    few, many = (
        gym.make_vec(f"FeedbackControl{name}-v0", count, receive_antennas=2, delay=1, loss=0.3)
        for count in (2, 5)
    )
    few.reset(seed=1), many.reset(seed=1)
    for slot in range(8):
        actions = np.full(many.action_space.shape, 7 * slot % 16)
        own, others = few.step(actions[:2]), many.step(actions)
        assert np.allclose(own[0], others[0][:2]) and np.allclose(own[1], others[1][:2])
        few = pickle.loads(pickle.dumps(few))


@given(st.integers(3, 64), st.data())
def test_the_default_sizes_reach_the_default_links_errors(antennas, data):
    scenario = Scenario(antennas=antennas, receive_antennas=data.draw(st.integers(2, antennas - 1)))
    least = quantizer_of(scenario).mean_errors(max(scenario.bits))
    assert 0.02 < least / quantizer_of(Scenario()).mean_errors(30) < 1.3
    assert 12 <= len(scenario.bits) <= 16
    assert changed(scenario, receive_antennas=1).bits == Scenario().bits


@pytest.mark.parametrize(("antennas", "rows", "least"), [(8, 2, 8), (6, 3, 6), (5, 2, 3)])
def test_sizes_below_the_quantizers_law_are_refused(antennas, rows, least):
    scenario = Scenario(antennas=antennas, receive_antennas=rows, bits=(0, least))
    for use in (
        lambda: changed(scenario, bits=(0, least - 1)),
        lambda: evaluate(rivals.SimpleFeedback(least - 1.0), scenario),
        lambda: fb_gym.parallel_env(2, beam="mmse", direct_bits=least - 1, scenario=scenario),
    ):
        with pytest.raises(ValueError, match="at least"):
            use()


@pytest.mark.parametrize("value", [0, 4, 5, 2.0, True, None])
def test_receive_antennas_must_be_fewer_than_the_transmitters(value):
    with pytest.raises(ValueError, match="receive_antennas must be"):
        Scenario(receive_antennas=value)


def test_reports_too_coarse_for_the_solvers_are_warned_of(warns):
    scenario = changed(TWO, bits=(0, 8))
    with warns("coarse-reports"):
        solvers.optimum(scenario)
    with warns("coarse-reports"):
        solvers.values(scenario, 0.5)


@pytest.mark.slow
def test_ppo_ends_within_a_percent_of_the_optimum(command):
    command("train ppo --receive-antennas 2 --out run")
    assert evaluate(fb_gym.load_policy("run"), TWO).cost < 1.01 * 0.06942
    assert command("diagnose run --json")[0]["gap"] < 0.01
