"""Links whose optimum is known, which stand in for one whose optimum is not.

A stand-in has one Gauss-Markov subband of unit power. It goes stale as fast as the real link does
over some lag, and its reports leave the same errors for the same share of the cost.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.feedback.codings.absolute import LEVELS
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import MAX_BITS, Scenario
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.budgets import meet_budget
from fb_gym.solvers.continuous.optimum import rough_link, uncapped_optimum
from fb_gym.solvers.solution import Solution

_LAGS = 4 ** np.arange(4)  # slots, over which a stand-in may be matched to the real link
_DOPPLERS = np.geomspace(2e-4, 0.38, 200)  # up to the first zero of the correlation
_MOST_STAND_INS = 5
_DOPPLER_STEP = 1.4  # the factor between stand-ins, which their thresholds' factors then fill in
_SAME_DOPPLER = 0.15  # by logarithm
_PRICE_TOLERANCE = 0.05  # of the rate. A stand-in is no nearer to the real link than this


@dataclass(frozen=True, eq=False)
class StandIn:
    """A ``link`` with a known optimum, and how its units relate to those of the real one.

    Attributes:
        gain_unit: the real link's gain, and so its leakage, for a gain of 1 here.
        bit_unit: the real bits that one bit here stands for.
        real_sizes: the real size for each of ``link.bits``.
    """

    link: Scenario
    gain_unit: float
    bit_unit: int
    real_sizes: np.ndarray

    def policy(self, price: float) -> Policy:
        """Its optimal policy at the real link's ``price``, for that link's gains and sizes."""
        own = self._optimum(price * self.bit_unit / self.gain_unit).policy

        def policy(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
            places = np.searchsorted(self.link.bits, own(g / self.gain_unit, delta))
            return np.asarray(self.real_sizes[places])

        return policy

    def price(self, budget: float) -> float:
        """The real link's price at which that policy spends about ``budget`` real bits a slot."""
        own_budget = budget / self.bit_unit
        own = meet_budget(self._optimum, own_budget, self.link, tolerance=_PRICE_TOLERANCE)
        return own.bit_price * self.gain_unit / self.bit_unit

    def _optimum(self, price: float) -> Solution:
        return uncapped_optimum(self.link, price, rough_link)


class _KnownErrors(Quantizer):
    """A law that is given as a table. It is only solved for, and never simulated.

    Each of the rising ``bits`` has one of ``means``, and a row of ``quantiles`` at ``LEVELS``.
    """

    isotropic = exact_errors = True

    def __init__(self, bits: np.ndarray, means: np.ndarray, quantiles: np.ndarray) -> None:
        self.bits, self.means, self.quantiles = bits, means, quantiles

    def mean_errors(self, antennas: int, bits: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(bits, self.bits, self.means))

    def error_quantiles(self, antennas: int, bits: np.ndarray, levels: np.ndarray) -> np.ndarray:
        columns = np.searchsorted(LEVELS[:-1], levels)
        return np.asarray(self.quantiles[np.searchsorted(self.bits[:-1], bits), columns])


def stand_ins(scenario: Scenario) -> list[StandIn]:
    """Stand-ins for ``scenario`` at several speeds. The first is right at a lag of one slot."""
    per_slot = abs(fading_of(scenario).correlation(_LAGS)) ** (1 / _LAGS)
    matched = np.interp(-per_slot, -special.j0(2 * math.pi * _DOPPLERS), _DOPPLERS)
    low, high = matched.min(), matched.max()
    if coding_of(scenario).predicts:
        low /= 2  # a predictor makes the channel seem slower
    count = min(1 + int(math.log(high / low, _DOPPLER_STEP)), _MOST_STAND_INS)
    spaced = np.geomspace(low, high, count)
    others = spaced[abs(np.log(spaced / matched[0])) > _SAME_DOPPLER]
    alike = _with_the_same_reports(scenario)
    return [replace(alike, link=replace(alike.link, doppler=x)) for x in (matched[0], *others)]


def _with_the_same_reports(scenario: Scenario) -> StandIn:
    """A stand-in at the default speed."""
    coding, quantizer = coding_of(scenario), quantizer_of(scenario)
    # A correction is shared out among the subbands. Other reports only have to fit the limit.
    unit, most = scenario.subbands, MAX_BITS * scenario.receive_antennas
    if coding.uses_quantizer:
        unit = math.ceil(max(coding.sizes[-1], scenario.overhead_bits) / most)
    bits, places = np.unique(np.ceil(coding.sizes / unit).astype(int), return_index=True)
    sizes, reports = coding.sizes[places], Scenario.quantizer
    if coding.uses_quantizer and scenario.receive_antennas == 1:  # a matrix has only the default
        quantiles = quantizer.error_quantiles(sizes[:, None], LEVELS)
        reports = _KnownErrors(bits, quantizer.mean_errors(sizes), quantiles)
    link = replace(
        scenario,
        trace=None,
        fading=Scenario.fading,
        subbands=1,
        quantizer=reports,
        bits=(0, *bits),
        overhead_bits=round(scenario.overhead_bits / unit),
        slot_bits=scenario.slot_bits and 2 * most,  # it fits any size, and admits as many links
        predictor_doppler=0 if coding.can_predict else None,
    )
    gain_unit = fading_of(scenario).mean_gain / dimensions_of(scenario).total
    return StandIn(link, gain_unit, unit, np.r_[0, sizes])
