"""How many bits periodic feedback needs to leak as little as another policy, at no price."""

from collections.abc import Iterable

import numpy as np

from fb_gym import checks
from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import Samples, played_like
from fb_gym.solvers.budgets import rough_samples
from fb_gym.solvers.rules.periodic_front import PeriodicFront


def periodic_rate_for(
    scenario: Scenario,
    leakage: float,
    *,
    seed: int = 0,
    periods: Iterable[int] | None = None,
    like: Samples | None = None,
) -> float | None:
    """The fewest bits a slot with which periodic feedback leaks no more than ``leakage``.

    Periodic feedback is given every chance: it is tuned on ``scenario`` itself, and may share its
    time between two schedules.

    Args:
        scenario: the problem, as the other policy was scored on it. Its price plays no part.
        leakage: that policy's mean leakage, summed over links.
        seed: that of its evaluation. Simulated schedules are checked on the same channels.
        periods: the only periods allowed, such as ``NR_PERIODS``.
        like: that evaluation's samples, so that the check has its very size and slots.

    Returns:
        The rate over all links, or ``None`` if no schedule leaks so little.

    Examples:
        >>> round(periodic_rate_for(Scenario(), leakage=0.031), 1)  # the optimum takes 2.0
        2.8
    """
    target = checks.real("leakage", leakage, 0)
    front = PeriodicFront(scenario, "leakage", seed, periods)
    if not front.exact:
        # Trials are small, and most of their error is in the channels drawn, which all share.
        rich, _ = front.bracket(lambda pick: pick.loss <= target, refine=True)
        if like is None:
            samples = rough_samples(front.schedule(rich), scenario, seed)
        else:
            samples = played_like(like, front.schedule(rich), scenario, seed)
        if (evaluated := samples.total("leakage")) > 0:
            target *= rich.loss / evaluated
    rich, poor = front.bracket(lambda pick: pick.loss <= target)
    if rich.loss > target:
        return None
    return float(np.interp(target, [rich.loss, poor.loss], [rich.rate, poor.rate]))
