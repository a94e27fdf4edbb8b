import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from fb_gym import Scenario, evaluate, solvers

NAME = "FeedbackControlMultiLink-v0"


def test_an_episode_replays_the_scaled_streams_and_truncates_at_the_end(paths):
    trace = paths(50, 3, antennas=3) * np.array([1e-170, 5, 1e170])[:, None]
    gains = (abs(paths(50, 3, antennas=3)) ** 2).sum(axis=-1)
    env = gym.make(NAME, trace=trace)
    assert (env.unwrapped.scenario.antennas, env.unwrapped.scenario.fading) == (3, "trace")
    first, _ = env.reset(seed=0, options={"start": 20})
    steps = [env.step([0, 4]) for _ in range(30)]
    seen = np.array([first] + [step[0] for step in steps])[:, 0::2]
    assert np.allclose(seen, (3 * gains / gains.mean(axis=0))[[*range(20, 50), 49], :2])
    assert [step[3] for step in steps] == [False] * 29 + [True]
    with pytest.raises(ResetNeeded):
        env.step([0, 0])


@pytest.mark.tolerates("trace-unrelated")
def test_a_seed_picks_the_start_and_distinct_streams(paths):
    scenario = Scenario(trace=paths(60, 3, fading="block"), distances=(1, 1))
    gains = (abs(scenario.trace.channels) ** 2).sum(axis=-1)
    observations, _ = gym.make_vec(NAME, 300, scenario=scenario).reset(seed=0)
    nearest = abs(gains.ravel() - observations[:, 0::2, None]).argmin(axis=-1)
    slots, streams = np.divmod(nearest, 3)
    assert (slots[:, 0] == slots[:, 1]).all()
    assert len(set(slots[:, 0])) > 50
    assert set(map(tuple, streams)) == {(a, b) for a in range(3) for b in range(3) if a != b}


def test_a_random_common_phase_changes_nothing(paths):
    trace = paths(400, 2, doppler=0.03)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((400, 2, 1)))
    plain, turned = Scenario(trace=trace), Scenario(trace=trace * phases)
    solutions = [solvers.policy_iteration(scenario) for scenario in (plain, turned)]
    assert np.array_equal(solutions[0].tables, solutions[1].tables)
    costs = [evaluate(solutions[0].policy, scenario).cost for scenario in (plain, turned)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@pytest.mark.slow
def test_a_long_gauss_markov_trace_gives_a_policy_near_the_optimum(paths):
    earlier, later = Scenario(trace=paths(20_000, 8)).split()
    assert (earlier.trace.shape, later.trace.shape) == ((10_000, 8, 4),) * 2
    costs = {}
    for solver in solvers.policy_iteration, solvers.threshold, solvers.periodic:
        policy = solver(earlier).policy
        costs[solver] = evaluate(policy, later).cost
        if solver is not solvers.periodic:
            assert evaluate(policy, Scenario(), channels=256).gap < 0.05
    assert costs[solvers.policy_iteration] == pytest.approx(0.0517, rel=0.04)
    assert costs[solvers.periodic] == pytest.approx(solvers.periodic(Scenario()).cost, rel=0.03)


def test_intervals_respect_correlation_in_time(paths):
    # One slow path copied to many streams holds no more evidence than the path itself.
    path = paths(2000, 1, doppler=0.02)
    results = [evaluate(lambda g, d: 4, Scenario(trace=np.tile(path, (1, n, 1)))) for n in (1, 50)]
    widths = [np.ptp(result.cost_interval) for result in results]
    assert widths[0] == pytest.approx(widths[1])
    gains = (abs(path) ** 2).sum(axis=-1)
    independent = 4 * 0.75 * 2 ** (-4 / 3) * 4 * gains.std() / gains.mean() / np.sqrt(2000)
    assert widths[0] > 5 * independent


def test_envs_share_one_copy_of_the_trace(paths):
    piece = paths(500, 10)
    trace = np.tile(np.concatenate([piece, piece[::-1]]), (20, 1, 1))  # there and back: no leaps
    gym.make(NAME, trace=trace[:50]).reset(seed=0)
    tracemalloc.start()
    envs = [gym.make(NAME, trace=trace) for _ in range(10)] + [gym.make_vec(NAME, 500, trace=trace)]
    for env in envs:
        env.reset(seed=0)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1.5 * trace.nbytes
    assert peak < 3.5 * trace.nbytes


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda t: Scenario(trace=t, antennas=8), "antennas must be left out"),
        (lambda t: Scenario(trace=t, fading="clarke"), "fading must be"),
        (lambda t: Scenario(trace=t, distances=(1, 1, 1)), "a stream of its own"),
        (lambda t: Scenario(trace=t).split(0.9), "too few slots"),
        (lambda t: Scenario(trace=t).split(1), "split must be"),
        (lambda t: solvers.optimum(Scenario(trace=t)), "policy_iteration"),
        (lambda t: gym.make(NAME, trace=t).reset(options={"start": 100}), "start must be"),
        (lambda t: gym.make(NAME).reset(options={"start": 0}), "no trace"),
    ],
)
def test_settings_that_contradict_the_trace_are_refused(paths, act, message):
    with pytest.raises(ValueError, match=message):
        act(paths(100, 2))
