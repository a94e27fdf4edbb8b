"""Scoring a policy: its cost, leakage, rate and gap."""

from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.doubts import warn_of
from fb_gym.evaluation.maps import RegretMap
from fb_gym.evaluation.players import sample
from fb_gym.evaluation.results import Evaluation
from fb_gym.evaluation.summaries import Score, measurements, summarise
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.budgets import check_budget
from fb_gym.solvers.yardsticks import yardstick


def evaluate(
    policy: Policy | Actor | tuple[Any, ...],
    scenario: Scenario,
    seed: int = 0,
    *,
    budget: float | None = None,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
) -> Evaluation:
    """Score ``policy(g, delta) -> bits`` by simulation.

    One seed gives every policy the same channels, and none that training or tuning has seen.
    Intervals come from independent channels, or on a trace from long blocks of time.

    Args:
        policy: any callable on arrays of shape (batch, links) that returns bit counts. An
            ``Actor`` is shown the scenario's env's observations, in one endless episode. An
            ``(agent, env)`` of this scenario is played as ``evaluate_agent`` plays it.
        scenario: the problem.
        seed: picks the channels.
        budget: a limit on the mean bits per slot, over all links. The result then says whether the
            policy is ``feasible``, and its gap is the one in leakage.
        channels: how many to run side by side; by default about 1024 links in all.
        slots: how many to score; by default at least 2000, and more where feedback is rare.
        burn_in: slots played first and not scored; by default several feedback cycles, and never
            fewer than the delay.

    Returns:
        An ``Evaluation``. Its ``warnings`` are also issued as Python warnings.

    Examples:
        >>> def rule(g, delta):
        ...     return 28 * (g * delta > 0.06)
        >>> result = evaluate(rule, Scenario(), channels=128)
        >>> round(result.gap, 2), result.warnings
        (0.01, ())
    """
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    sizes: dict[str, Any] = {"channels": channels, "slots": slots, "burn_in": burn_in}
    result = score(policy, check_scenario(scenario), source, budget=budget, **sizes).evaluation
    warn_of(result.warnings)
    return result


def score(
    policy: Policy | Actor | tuple[Any, ...],
    scenario: Scenario,
    source: np.random.Generator,
    regret_map: RegretMap | None = None,
    *,
    budget: float | None = None,
    **sizes: Any,
) -> Score:
    """``evaluate`` on the channels of ``source``, without issuing the result's warnings.

    Args:
        policy, scenario, budget: as for ``evaluate``.
        source: the generator that settles the channels.
        regret_map: if given, each decision's regret is added to it.
        sizes: ``channels``, ``slots`` and ``burn_in``, and the ``effort`` of ``simulate``.
    """
    budget = check_budget(budget)
    # The optimum is over the sizes on offer, so it says nothing of a policy with other sizes.
    best = None if getattr(policy, "real_valued", False) else yardstick(scenario, budget)
    measure = measurements(best)

    def probe(record: Record, weights: np.ndarray) -> Record:
        values = measure(record, weights)
        if regret_map is not None and "regret" in values:
            regret_map.add(record["gain"], record["error"], values["regret"], weights)
        return values

    samples = sample(policy, scenario, source, yardstick=best, probes=[probe], **sizes)
    return summarise(samples, scenario, best, budget)
