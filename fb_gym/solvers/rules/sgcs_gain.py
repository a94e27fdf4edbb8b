"""What a rule gains over periodic feedback in 3GPP's terms: bits, or SGCS."""

import functools
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import Samples, played_like
from fb_gym.solvers.rules.periodic_front import PeriodicFront, Pick

Curve = tuple[list[float], list[float]]
"""Rates, and a figure at each."""


@dataclass(frozen=True)
class SgcsGain:
    """A rule beside the periodic feedback with its SGCS, and that with its rate.

    Attributes:
        sgcs, rate: the rule's own. Rates are bits a slot.
        periodic_rate: what periodic feedback needs for that SGCS; ``None`` if it cannot reach it.
        periodic_sgcs: what periodic feedback reaches on that rate.
        sgcs_gain_interval: of ``sgcs_gain``, at 95%.
        periodic_limit: the rate and SGCS of the best schedule of all, if that falls short.
    """

    sgcs: float
    rate: float
    periodic_rate: float | None
    periodic_sgcs: float
    sgcs_gain_interval: tuple[float, float]
    periodic_limit: tuple[float, float] | None = None

    @property
    def bits_saved(self) -> float | None:
        """At equal SGCS, the share of periodic feedback's bits that the rule does without.

        Where that SGCS is out of reach, it is over the ``periodic_limit``, if that takes more bits.
        """
        if self.periodic_limit and self.periodic_limit[0] > self.rate:
            return 1 - self.rate / self.periodic_limit[0]
        return 1 - self.rate / self.periodic_rate if self.periodic_rate else None

    @property
    def sgcs_gain(self) -> float:
        """At an equal rate, by how much the rule's SGCS is higher."""
        return self.sgcs - self.periodic_sgcs

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"bits_saved": self.bits_saved, "sgcs_gain": self.sgcs_gain}


class PeriodicSgcs:
    """Periodic feedback's SGCS against its rate, for rules that were scored with ``seed``.

    It is given every chance: it is tuned on ``scenario`` itself, and may share its time between two
    schedules. Small trials only choose the schedules. Each figure is then played on the rule's own
    channels, because on a flat curve a little noise in SGCS is much in bits.
    """

    def __init__(self, scenario: Scenario, seed: int, periods: Iterable[int] | None) -> None:
        self._scenario, self._seed = scenario, seed
        self._front = PeriodicFront(scenario, "sgcs", seed, periods)
        self._offset = 0.0  # by which the latest schedule's SGCS was higher than in its trial

    def rough_gain(self, rule: Samples) -> float:
        """About the ``sgcs_gain`` of ``rule``, but for an error that all rules share."""
        rate = rule.total("rate")
        rich, poor = self._front.bracket(lambda pick: pick.rate >= rate)
        loss = np.interp(rate, [poor.rate, rich.rate], [poor.loss, rich.loss])
        return float(_sgcs(rule).mean() - 1 + loss)

    def gain(self, rule: Samples, rivals: int = 1) -> SgcsGain:
        """That of the ``rule`` with these samples, which was picked as the best of ``rivals``."""
        rate, units = rule.total("rate"), _sgcs(rule)
        sgcs, front = float(units.mean()), self._front
        played = functools.cache(functools.partial(self._played, like=rule))

        rich, poor = front.bracket(lambda pick: pick.rate >= rate, refine=True)
        share = np.interp(rate, [poor.rate, rich.rate], [0, 1])
        gains = units - share * played(rich) - (1 - share) * played(poor)
        # Bonferroni: at this level the intervals of all the rivals hold together.
        factor = special.stdtrit(len(gains) - 1, 1 - 0.025 / rivals)
        gain, half = float(gains.mean()), float(factor * gains.std(ddof=1) / len(gains) ** 0.5)

        target = 1 - sgcs + self._offset
        rich, _ = front.bracket(lambda pick: pick.loss <= target, refine=True)
        picks = front.picks()
        place = int(np.argmin([abs(pick.rate - rich.rate) for pick in picks]))
        while place and played(picks[place]).mean() < sgcs:
            place -= 1
        while picks[place].rate and played(picks[place + 1]).mean() >= sgcs:
            place += 1
        ends = picks[place : place + 2][::-1]
        rates, reached = [x.rate for x in ends], [float(played(x).mean()) for x in ends]
        short = reached[-1] < sgcs
        return SgcsGain(
            sgcs=sgcs,
            rate=rate,
            periodic_rate=None if short else float(np.interp(sgcs, reached, rates)),
            periodic_sgcs=sgcs - gain,
            sgcs_gain_interval=(gain - half, gain + half),
            periodic_limit=(float(rates[-1]), reached[-1]) if short else None,
        )

    def curve(self) -> Curve:
        """The SGCS of each schedule that no mix of others beats, by rising rate."""
        picks = self._front.picks()[-2::-1]
        return [float(x.rate) for x in picks], [float(1 - x.loss + self._offset) for x in picks]

    def _played(self, pick: Pick, like: Samples) -> np.ndarray:
        """The SGCS of ``pick`` on each of the units that ``like`` has."""
        units = _sgcs(played_like(like, self._front.schedule(pick), self._scenario, self._seed))
        if pick.rate:
            self._offset = float(units.mean()) - (1 - pick.loss)
        return units


def _sgcs(samples: Samples) -> np.ndarray:
    return np.asarray(samples.units["sgcs"].mean(axis=-1))
