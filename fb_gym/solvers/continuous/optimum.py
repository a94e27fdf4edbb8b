"""The true optimum of a scenario, where one is known, from that of one ideal link."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.scenario import Scenario, cap_binds, check_scenario, ideal, one_link
from fb_gym.simulation.caching import cached
from fb_gym.simulation.markov import coarse_reports, why_not_markov
from fb_gym.solvers.budgets import EXACT, check_budget, meet_budget
from fb_gym.solvers.continuous.policy import LinkGroup, OptimalPolicy
from fb_gym.solvers.continuous.refinement import FEW_DIMENSIONS, ROUGH, LinkOptimum, solve_link
from fb_gym.solvers.solution import Solution, link_groups

MIN_DOPPLER = 1e-4
"""Slower fading has chains that mix too slowly for the equations to be solved reliably."""

_MIN_INNOVATION = fading_of(Scenario(doppler=MIN_DOPPLER)).innovation
_RATE_STEP = 3.5e-3  # on a grid the rate moves in steps of about this share
_DOUBTFUL = 2e-3  # four times the share of the cost that refinement aims for
_ROUGH_TOLERANCE = 0.01  # of the rate and of the price, in a budget's search on rough grids
_NEARBY = 0.8, 1.25  # factors of a price, far enough apart to give the rate's slope despite steps
_LEAST_POWER = 0.1  # of the price, that the rate is taken to fall by

cached_link = cached(64)(solve_link)
rough_link = functools.partial(solve_link, nodes=ROUGH)


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum(Solution):
    """The least cost that any policy can reach. See ``Solution`` for the other attributes.

    Attributes:
        error: an estimate of the absolute error of ``cost``: its change at the last refinement.
    """

    error: float
    policy: OptimalPolicy = field(repr=False)

    def regret(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """``Q(x, B) − min Q(x, ·)``, whose long-run mean is a policy's cost above the optimum.

        The states, the ``bits`` sent in them and the result are arrays (..., links).
        """
        return self.policy.regret(g, delta, bits)


def why_no_link_optimum(scenario: Scenario) -> str | None:
    """The reason that not even one link has a known optimum, with what to use; else ``None``."""
    afresh = coding_of(scenario).starts_afresh
    instead = "solvers.policy_iteration, solvers.fitted" if afresh else "solvers.fitted"
    if reason := why_not_markov(scenario):
        return (
            f"no optimum is known, because (g, δ) is not Markov: {reason}; use {instead}, "
            "solvers.threshold or a trained agent"
        )
    if (innovation := fading_of(scenario).innovation) >= _MIN_INNOVATION:
        return None
    cause = (
        "no optimum exists at doppler=0: the channel never changes, so the long-run cost "
        "depends on where it starts and feedback is only a passing expense"
        if innovation == scenario.doppler == 0
        else f"no optimum is computed at doppler={scenario.doppler:g}, which is too slow"
    )
    return f"{cause}; use a doppler of at least {MIN_DOPPLER:g}, or {instead}"


def why_no_optimum(scenario: Scenario) -> str | None:
    """The reason that ``optimum`` does not apply, with what to use in its place; else ``None``."""
    if reason := why_no_link_optimum(scenario):
        return reason
    if cap_binds(scenario):
        return (
            f"no optimum is known when slot_bits={scenario.slot_bits} ties the links together; "
            "use solvers.knapsack for a baseline and solvers.lower_bound for a bound"
        )
    return None


def optimum(scenario: Scenario, budget: float | None = None) -> Optimum:
    """The optimal controller over continuous states, for Gauss-Markov or block fading.

    A model of your own is served too, if it declares the properties that make it one of those.

    Args:
        scenario: the problem. Its links may lie at unequal distances, and be imperfect. With
            several receive antennas, the spread of a report's error is its mean over channels.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.

    Raises:
        ValueError: where no optimum is known, or none is reached. The message says what to do.

    Examples:
        >>> best = optimum(Scenario())
        >>> round(best.cost, 4)
        0.0502
        >>> best.policy(g=[[4.0], [4.0]], delta=[[0.005], [0.05]]).tolist()
        [[0], [28]]
    """
    budget = check_budget(budget)
    if reason := why_no_optimum(check_scenario(scenario)):
        raise ValueError(reason)
    if budget is None:
        return checked(uncapped_optimum(scenario, scenario.bit_price))
    return checked(uncapped_at_rate(scenario, budget))


def doubt_of(best: Optimum) -> Doubt | None:
    """A warning if the cost of ``best`` may be off, as when it still moved on the finest grid."""
    if not best.error > _DOUBTFUL * best.cost > 0:
        return coarse_reports(best.policy.scenario)
    return Doubt(
        "coarse-optimum",
        f"the optimum's cost still moved by {best.error / best.cost:.1%} on the finest grid, "
        "so it and any gap to it may be off by as much",
    )


def checked(best: Optimum) -> Optimum:
    """``best``, after issuing any ``doubt_of`` it."""
    if reason := doubt_of(best):
        warnings.warn(reason, stacklevel=3)
    return best


def best_for_discount(scenario: Scenario, budget: float | None, discount: float) -> OptimalPolicy:
    """The policy with the least discounted cost: at the scenario's price, or one that spends
    ``budget``. The scenario must have an optimum."""
    if budget is None:
        return uncapped_optimum(scenario, scenario.bit_price, discount=discount).policy
    return uncapped_at_rate(scenario, budget, discount).policy


def uncapped_at_rate(scenario: Scenario, budget: float, discount: float = 1.0) -> Optimum:
    """``uncapped_optimum`` at the price that spends ``budget``. Rough grids find it first."""
    solve = functools.partial(solve_link, solved={})
    at_price = functools.partial(uncapped_optimum, scenario, discount=discount)
    rough = functools.partial(at_price, solve=functools.partial(solve, nodes=ROUGH))
    exact = functools.cache(functools.partial(at_price, solve=solve))
    guess = meet_budget(
        rough, budget, scenario, tolerance=_ROUGH_TOLERANCE, width=_ROUGH_TOLERANCE
    ).bit_price
    # With many antennas the rate wavers by a step from grid to grid, so no nearer one is found.
    tolerance = _RATE_STEP if dimensions_of(scenario).total > FEW_DIMENSIONS else EXACT
    reach = 1.05
    if guess and budget and (rate := exact(guess).rate) and abs(rate / budget - 1) > tolerance:
        # The rate goes about as a power of the price, which the rough grids give too.
        more, less = (max(rough(guess * scale).rate, 0.05 * budget) for scale in _NEARBY)
        power = max(math.log(more / less) / math.log(_NEARBY[1] / _NEARBY[0]), _LEAST_POWER)
        reach = math.exp(np.clip(abs(math.log(rate / budget)) / power, 1e-3, math.log(2)))
    return meet_budget(
        exact, budget, scenario, tolerance=tolerance, price=guess, reach=reach, step=_RATE_STEP
    )


def uncapped_optimum(
    scenario: Scenario,
    price: float,
    solve: Callable[..., LinkOptimum] = cached_link,
    discount: float = 1.0,
) -> Optimum:
    """The optimum at ``price`` if the links did not share ``slot_bits``.

    Only a share m of the channel in use is in the estimate that was reported. The rest leaks as
    without CSI, so a link of weight w is an ideal one that pays λ/(w·m) for its bits.

    Under a ``discount`` γ, a report that is d slots late is worth γᵈ times as much. Only the policy
    and its rates then mean what they say.
    """
    power, delay = pilot_filter(scenario).power, scenario.delay
    kept = power * float(abs(fading_of(scenario).correlation(delay))) ** 2
    share = max(kept * discount**delay, 1e-12)
    groups, rates = [], np.zeros(scenario.links)
    cost, error, blind = 0.0, 0.0, dimensions_of(scenario).leaked
    for weight, columns, count in link_groups(scenario):
        alone = ideal(one_link(scenario, price / (weight * share)))
        link = solve(replace(alone, loss=scenario.loss), discount=discount)
        groups.append(LinkGroup(columns, link, power, weight * share * (1 - scenario.loss)))
        rates[columns] = link.rate
        cost += count * weight * (share * link.cost + (1 - share) * blind)
        error += count * weight * share * link.error
    policy = OptimalPolicy(replace(scenario, bit_price=price), groups)
    leakage = cost - price * rates.sum()
    return Optimum(leakage=leakage, rates=rates, bit_price=price, policy=policy, error=error)
