"""Scoring any agent in the user's own env."""

from dataclasses import replace
from typing import Any

from fb_gym import checks
from fb_gym.evaluation.costs import Evaluation, evaluate
from fb_gym.evaluation.pairs import Pair
from fb_gym.evaluation.stacks import Stack
from fb_gym.evaluation.yardsticks import blind_yardstick, computed_yardstick
from fb_gym.scenario import Scenario


def evaluate_agent(
    agent: Any,
    env: Any,
    seed: int = 0,
    deterministic: bool = True,
    *,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
) -> Evaluation:
    """Score ``agent`` by what really happens beneath the wrappers of ``env``.

    The figures are long-run means, as ``evaluate``'s are: while it is scored, the channel and the
    transmitter's knowledge go on through the env's resets. Running statistics are frozen and left
    as they were. Afterwards the wrappers are at the start of an episode, and the fb-gym envs
    beneath them are where they stood before.

    On ``FeedbackControlBlind-v0``, ``regret`` and ``gap`` are against the best periodic feedback,
    and ``None`` where that is not known to be the blind optimum.

    Args:
        agent: a callable from ``env``'s observations to its actions, or a model with SB3's
            ``predict``. A callable's ``reset()`` is called whenever all episodes start together.
        env: a Gymnasium env, a Gymnasium vector env or an SB3 ``VecEnv``, with any wrappers.
        seed: picks the channels, and seeds a model's sampling.
        deterministic: passed to ``predict``.
        channels: the least number of independent runs. By default there are 32 to 256: more
            in a native vector env, and while the gap is less precise than half a point.
        slots, burn_in: of each run, as for ``evaluate``.

    Raises:
        ValueError: if no fb-gym env can be seen at work beneath ``env``.
    """
    if deterministic not in (True, False):
        checks.refuse("deterministic", deterministic, "True or False")
    stack, pair = Stack(env), Pair(agent, env, bool(deterministic))
    result = evaluate(pair, stack.scenario, seed, channels=channels, slots=slots, burn_in=burn_in)
    return against_periodic(result, stack.scenario) if stack.blind else result


def against_periodic(result: Evaluation, scenario: Scenario) -> Evaluation:
    """``result`` with its regret and gap taken against the optimum of a blind agent."""
    blind = blind_yardstick(scenario)
    if blind is None:
        return replace(result, regret=None, regret_interval=None, gap=None, gap_interval=None)
    low, high = result.cost_interval
    if result.regret_interval and (sighted := computed_yardstick(scenario)):
        low, high = (sighted.cost + end for end in result.regret_interval)
    low, high = low - blind.cost, high - blind.cost
    regret = (low + high) / 2
    return replace(
        result,
        regret=regret,
        regret_interval=(low, high),
        gap=regret / blind.cost,
        gap_interval=(low / blind.cost, high / blind.cost),
    )
