"""A policy's cost, leakage, rate and regret."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.evaluation.intervals import Interval, estimate, half_width, lopsided
from fb_gym.evaluation.maps import RegretMap
from fb_gym.evaluation.watching import sample
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.playing import Record, Samples
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.continuous.optimum import Optimum, optimum, why_no_optimum

_NEGLIGIBLE = 1e-4  # a half-width, as a share of the cost


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Means per slot, summed over links, each with its 95% interval as ``(low, high)``.

    Attributes:
        cost: minus the mean reward.
        leakage: the realised leakage, weighted by path loss.
        rate: bits per slot; ``rates`` has them per link.
        regret: the cost above the optimum, or ``None`` where no optimum is known. It is averaged
            from each decision's own regret, so it is far more precise than ``cost``.
        gap: the regret as a share of the optimal cost.
        channels, slots, burn_in: the size of the simulation.
    """

    cost: float
    cost_interval: Interval
    leakage: float
    leakage_interval: Interval
    rate: float
    rate_interval: Interval
    rates: tuple[float, ...]
    regret: float | None = None
    regret_interval: Interval | None = None
    gap: float | None = None
    channels: int
    slots: int
    burn_in: int
    gap_interval: Interval | None = None


def evaluate(
    policy: Policy | tuple[Any, ...],
    scenario: Scenario,
    seed: int = 0,
    *,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
) -> Evaluation:
    """Score ``policy(g, delta) -> bits`` by simulation.

    One seed gives every policy the same channels, and none that training or tuning has seen.
    Intervals come from independent channels, or on a trace from long blocks of time. It warns if
    a few channels carry so much of the loss that the intervals may be too narrow.

    Args:
        policy: any callable on arrays of shape (batch, links) that returns bit counts. An
            ``(agent, env)`` of this scenario is played as ``evaluate_agent`` plays it.
        scenario: the problem.
        seed: picks the channels.
        channels: how many to run side by side; by default about 1024 links in all.
        slots: how many to score; by default at least 2000, and more where feedback is rare.
        burn_in: slots played first and not scored; by default several feedback cycles.
    """
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    sizes: dict[str, Any] = {"channels": channels, "slots": slots, "burn_in": burn_in}
    result, samples = score(policy, check_scenario(scenario), source, **sizes)
    if reason := doubt(samples, scenario):
        warnings.warn(reason, stacklevel=2)
    return result


def score(
    policy: Policy | tuple[Any, ...],
    scenario: Scenario,
    source: np.random.Generator,
    regret_map: RegretMap | None = None,
    **sizes: Any,
) -> tuple[Evaluation, Samples]:
    """``evaluate`` on the channels of ``source``, along with the samples behind the result."""
    best = _reference(policy, scenario)

    def probe(record: Record, weights: np.ndarray) -> Record:
        if best is None:
            return {}
        regret = best.regret(record["gain"], record["error"], record["bits"])
        if regret_map is not None:
            regret_map.add(record["gain"], record["error"], regret / best.cost, weights)
        return {"regret": regret}

    samples = sample(policy, scenario, source, probes=[probe], **sizes)
    fields: dict[str, Any] = {}
    for name, units in samples.units.items():
        fields |= estimate(name, units.sum(axis=-1))
    if best:
        fields["gap"] = fields["regret"] / best.cost
        fields["gap_interval"] = tuple(end / best.cost for end in fields["regret_interval"])
        if regret_map is not None:
            regret_map.scale_to(fields["gap"])
    rates = tuple(samples.per_link("rate").tolist())
    sizes = {"channels": samples.channels, "slots": samples.slots, "burn_in": samples.burn_in}
    return Evaluation(rates=rates, **fields, **sizes), samples


def doubt(samples: Samples, scenario: Scenario) -> str | None:
    """Why the intervals from ``samples`` may be too narrow, if its channels show a reason."""
    units = samples.uncorrected or samples.units
    losses = units.get("regret", units["cost"]).sum(axis=-1)
    if scenario.trace is not None or not lopsided(losses):
        return None
    if half_width(losses) <= _NEGLIGIBLE * samples.total("cost"):
        return None
    return (
        f"a few of the {samples.channels} channels lose far more than the rest, as when a policy "
        "errs only at rare gains, so the intervals may be too narrow; score it with more "
        "channels in fb_gym.evaluate or fb_gym.evaluate_agent"
    )


def _reference(policy: object, scenario: Scenario) -> Optimum | None:
    """The optimum to measure ``policy``'s regret against, if it has one."""
    if why_no_optimum(scenario) or getattr(policy, "real_valued", False):
        return None
    return optimum(scenario)
