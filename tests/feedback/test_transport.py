import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.wrappers import History


@pytest.mark.parametrize("coding", ["absolute", "differential"])
def test_a_report_is_used_exactly_its_delay_later(started, coding):
    links = started(Scenario(delay=3, coding=coding), 4)
    sent = [links.u.copy()] * 3
    for slot in range(12):
        h = links.h.copy()
        links.bits[...] = 20 * (slot % 2)
        links.step()
        sent.append(links.u.copy())
        assert np.array_equal(links.held, sent[slot])
        leakage = np.vecdot(h, h).real - abs(np.vecdot(h, sent[slot])) ** 2
        assert np.allclose(links.cost, leakage + 0.01 * links.bits)
        assert np.allclose(links.error, 1 - abs(np.vecdot(links.h, links.u)) ** 2 / links.gain)


def test_a_lost_report_is_charged_and_changes_nothing(started):
    links = started(Scenario(loss=0.3), 10_000)
    u, stale = links.u.copy(), links.gain * links.error
    links.bits[...] = 10
    links.step()
    lost = (links.u == u).all(axis=-1)
    assert lost.mean() == pytest.approx(0.3, abs=0.015)
    assert np.allclose(links.cost[lost], stale[lost] + 0.1)


def test_the_rate_the_cap_and_the_history_count_the_overhead():
    settings = {"overhead_bits": 6, "slot_bits": 30}
    env = History(gym.make("FeedbackControlMultiLink-v0", **settings))
    env.reset(seed=0)
    observation, *_, info = env.step(np.array([5, 4]))
    assert info["bits"].tolist() == observation[3::8].tolist() == [16, 14]
    assert sorted(env.step(np.array([5, 5]))[4]["bits"]) == [0, 16]
    assert evaluate(
        lambda g, d: 10, Scenario(**settings), channels=4, slots=9
    ).rate == pytest.approx(16)
    with pytest.raises(ValueError, match="at least the smallest feedback, 8"):
        Scenario(overhead_bits=6, slot_bits=7)


@pytest.mark.parametrize(
    "settings",
    [
        {"delay": 3, "overhead_bits": 5, "pilot_snr_db": 15},
        {"delay": 2, "fading": "clarke"},
    ],
)
def test_periodic_feedbacks_closed_form_holds_on_the_real_link(settings):
    scenario = Scenario(doppler=0.03, **settings)
    solution = solvers.periodic(scenario)
    result = evaluate(solution.policy, scenario, channels=256, slots=600)
    assert (result.cost, result.rate) == pytest.approx((solution.cost, solution.rate), rel=0.012)


def test_imperfections_leave_the_channels_path_alone(paths):
    imperfect = {"delay": 2, "loss": 0.5, "pilot_snr_db": 3, "coding": "predictive"}
    assert np.array_equal(paths(20, 3), paths(20, 3, **imperfect))
