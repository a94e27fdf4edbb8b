"""An Actor is played as it is written, with the memory and the randomness that the scorer holds."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Actor, Scenario, evaluate, evaluate_agent, evaluate_throughput

NAME = "FeedbackControl-v0"
SIZES = {"channels": 4, "slots": 40, "burn_in": 10}

pytestmark = pytest.mark.tolerates("skewed")


def restless(observations, waited, rng):
    """Sends 28 bits after nine silent slots, and before that with a chance of a tenth."""
    sends = (waited >= 9) | (rng.random(len(waited)) < 0.1)
    return 14 * sends, np.where(sends, 0, waited + 1)


RESTLESS = Actor(restless, start=np.zeros)
RULE = Actor(lambda seen, memory, rng: (10 * (seen[:, 0] * seen[:, 1] > 0.1), memory))


def rule(g, delta):
    return 20 * (g * delta > 0.1)


def test_one_seed_gives_the_same_figures_twice_and_leaves_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (evaluate_agent(RESTLESS, NAME, seed, **SIZES) for seed in (3, 3, 4))
    assert first == again
    assert first.rate != other.rate
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_figures_are_those_of_stepping_by_hand():
    envs, rng = gym.make_vec(NAME, 512, max_episode_steps=-1), np.random.default_rng(1)
    (seen, _), memory, rewards = envs.reset(seed=1), np.zeros(512), []
    for _ in range(2200):
        actions, memory = restless(seen, memory, rng)
        seen, reward, *_ = envs.step(actions)
        rewards.append(reward)
    result = evaluate_agent(RESTLESS, NAME)
    assert result.cost == pytest.approx(-np.mean(rewards[200:]), rel=0.02)
    assert result.rate == pytest.approx(28 * 0.1 / (1 - 0.9**10), rel=0.005)
    assert evaluate(RESTLESS, Scenario(), channels=512).cost == pytest.approx(result.cost, rel=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda: NAME,
        lambda: gym.make(NAME),
        lambda: gym.make_vec(NAME, 2),
        lambda: gym.make_vec(NAME, 2, "sync"),
    ],
)
def test_it_gets_the_rules_score_in_any_env_and_in_none(make):
    cost = pytest.approx(evaluate(rule, Scenario(), **SIZES).cost, rel=1e-9)
    assert evaluate_agent(RULE, make(), **SIZES).cost == cost
    assert evaluate(RULE, Scenario(), **SIZES).cost == cost


@pytest.mark.parametrize("task", ["", "Blind", "Budget", "Queue", "Hidden", "-unequal"])
def test_an_id_stands_for_its_native_vector_env(task):
    name, sizes = f"FeedbackControl{task}-v0", {"channels": 32, "slots": 200}
    envs = gym.make_vec(name, 32)
    shape = envs.action_space.shape[1:]
    actor = Actor(lambda seen, memory, rng: (np.full((len(seen), *shape), 1), memory))
    by_id, in_env = (evaluate_agent(actor, env, **sizes) for env in (name, envs))
    assert (by_id.cost, by_id.gap, by_id.yardstick) == (in_env.cost, in_env.gap, in_env.yardstick)


def test_the_memory_starts_afresh_whenever_all_episodes_start():
    sizes, counts = [], []

    def start(n):
        sizes.append(n)
        return 0

    def act(seen, count, rng):
        counts.append(count)
        return np.zeros(len(seen), int), count + 1

    envs = gym.make_vec(NAME, 4, max_episode_steps=20, autoreset_mode="SameStep")
    evaluate_agent(Actor(act, start), envs, **SIZES)
    assert set(sizes) == {4}
    assert counts[:45] == [*range(20), *range(20), *range(5)]


def test_nothing_inside_it_is_looked_at():
    class Sealed:
        def __call__(self, seen, memory, rng):
            return RULE.act(seen, memory, rng)

        def __getattribute__(self, name):
            raise AssertionError(name)

    assert evaluate_agent(Actor(Sealed()), NAME, **SIZES) == evaluate_agent(RULE, NAME, **SIZES)


@pytest.mark.parametrize("collisions", [False, True])
def test_a_network_plays_it_as_the_policy_that_it_is(collisions):
    def act(seen, memory, rng):
        return 10 * (seen[:, 0:4:2] * seen[:, 1:4:2] > 0.5), memory

    def policy(g, delta):
        return 20 * (g * delta > 0.5)

    options = {"networks": 4, "slots": 30, "collisions": collisions}
    ours, theirs = (evaluate_throughput(x, Scenario(), **options) for x in (Actor(act), policy))
    assert ours == theirs


def test_a_comparison_takes_it_alone_or_with_an_id():
    mine = {"rule": rule, "actor": RULE, "pair": (RULE, NAME)}
    rows = fb_gym.compare(mine, steps=0, channels=16)
    assert rows["actor"].cost == pytest.approx(rows["rule"].cost)
    assert rows["pair"].gap == pytest.approx(rows["rule"].gap, abs=0.03)


@given(st.integers(-20, 40) | st.floats())
def test_an_action_is_taken_only_if_it_is_on_offer(action):
    actor = Actor(lambda seen, memory, rng: (np.full(len(seen), action), memory))
    for score in (
        lambda: evaluate_agent(actor, NAME, **SIZES),
        lambda: evaluate(actor, Scenario(), **SIZES),
    ):
        if action in range(16):
            assert score().rate == pytest.approx(2 * action)
        else:
            with pytest.raises(ValueError, match="actions"):
                score()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Actor(None), "act must be"),
        (lambda: Actor(restless, start=np.zeros(4)), "start must be"),
        (lambda: Actor(lambda seen, memory, rng: np.zeros(4, int)), r"\(actions, memory\)"),
        (lambda: Actor(lambda seen, memory, rng: (np.zeros(3, int), memory)), r"\(4,\).*\(3,\)"),
    ],
)
def test_a_slip_in_writing_one_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate_agent(make(), NAME, **SIZES)
