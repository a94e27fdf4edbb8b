"""Water-filling: the paper's closed forms for block fading.

Slots are independent, so each is decided on its own. At gain g the best size B(g) minimises
``g·E[ε|B] + λB``, and is sent when ``δ ≥ Ψ(g) = E[ε|B(g)] + λB(g)/g``. Since ``δ ~ Beta(L−1, 1)``,
only the mean over g is left to quadrature. A link of weight w sees the price λ/w, which solves
the paper's master problem exactly.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
from scipy import special
from scipy.optimize import isotonic_regression

from fb_gym import checks, combinations
from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import MAX_BITS, Scenario, cap_binds, check_scenario, ideal, usable_bits
from fb_gym.simulation.policies import observed
from fb_gym.solvers.budgets import check_budget, meet_budget
from fb_gym.solvers.gain_law import gain_quadrature
from fb_gym.solvers.solution import Solution

Rule = Literal["integer", "real", "rounded"]

_FINE_SIZES = np.linspace(0, 32, 8193)  # real sizes, up to where RVQ's error is exponential too
_LARGE_SIZE = 64  # at which an error's asymptote is read
_QUADRATURE_POINTS = 16_384  # so that the rate is smooth enough in the price to meet a budget
_BUDGET_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class WaterFillingPolicy:
    """Sends B(g) bits where δ is at least Ψ(g).

    Attributes:
        rule: ``"integer"`` takes the best of the scenario's sizes, ``"real"`` the best real number,
            and ``"rounded"`` the largest of the scenario's sizes that is not above that.
        stored_errors: ``E[ε|B]`` at each usable size, in place of the quantizer's answer.
    """

    scenario: Scenario
    bit_price: float
    rule: Rule
    stored_errors: np.ndarray | None = None

    def mean_errors(self, bits: np.ndarray) -> np.ndarray:
        """``E[ε|B]`` for each of ``bits``."""
        if self.stored_errors is None:
            return quantizer_of(self.scenario).mean_errors(bits)
        return np.asarray(np.interp(bits, usable_bits(self.scenario), self.stored_errors))

    @property
    def real_valued(self) -> bool:
        return self.rule == "real"

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.scenario.links if self.scenario.links > 1 else None)
        bits, threshold = self.decide(g)
        return np.where(delta >= threshold, bits, 0)

    def decide(self, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The size B(g) and the threshold Ψ(g) for gains (..., links), each of that shape."""
        # The worth of gain in bits: it alone settles the size.
        with np.errstate(divide="ignore", over="ignore"):
            worth = np.maximum(g, 1e-300) * self.scenario.weights / self.bit_price
        sizes = usable_bits(self.scenario)
        if self.rule == "integer":
            bits = self._best_of(sizes[1:] if len(sizes) > 1 else sizes, worth)
        else:
            bits = self._best_real(worth)
        threshold = self.mean_errors(bits) + bits / worth
        if self.rule == "rounded":
            bits = sizes[np.searchsorted(sizes, bits, "right") - 1]
        if self.rule != "real":
            threshold = np.where(bits > 0, threshold, np.inf)
        return bits, threshold

    def _best_of(self, sizes: np.ndarray, worth: np.ndarray) -> np.ndarray:
        """The one of ``sizes`` that minimises ``worth·E[ε|B] + B``, for each worth."""
        if len(sizes) == 1:
            return np.full(worth.shape, sizes[0])
        # Each size takes over from the last at a higher worth. RVQ's mean error is not convex in
        # the first few bits, so the slopes are those of its convex hull, which skips those sizes.
        steps = np.diff(sizes)
        slopes = -np.diff(self.mean_errors(sizes)) / steps
        slopes = isotonic_regression(slopes, weights=steps, increasing=False).x
        return np.asarray(sizes[np.searchsorted(1 / np.maximum(slopes, 1e-300), worth)])

    def _best_real(self, worth: np.ndarray) -> np.ndarray:
        """The same among all real sizes."""
        scenario = self.scenario
        most = min(MAX_BITS, MAX_BITS if scenario.slot_bits is None else scenario.slot_bits)
        bits = _level(scenario) + dimensions_of(scenario).leaked * np.log2(worth)
        if not math.isclose(quantizer_of(scenario).mean_errors(0), _asymptote(scenario)):
            # The closed form needs an exponential error, which this becomes past the table's end.
            bits = np.where(bits < _FINE_SIZES[-1], self._best_of(_FINE_SIZES, worth), bits)
        return np.asarray(np.clip(bits, 0, most))


@dataclass(frozen=True, kw_only=True, eq=False)
class WaterFilling(Solution):
    """See ``Solution`` for the other attributes.

    Attributes:
        water_level: Υ for each link: with real-valued bits, ``B(g) = (Υ + (L−1)·log₂g)⁺``.
            It is empty for a quantizer whose error does not halve with every L − 1 bits.
    """

    water_level: np.ndarray
    policy: WaterFillingPolicy = field(repr=False)

    def threshold(self, g: np.ndarray) -> np.ndarray:
        """Ψ(g): the error from which feedback is sent. Above 1 it never is."""
        return self.policy.decide(np.asarray(g, float))[1]


def water_filling(
    scenario: Scenario, budget: float | None = None, *, integer: bool = True
) -> WaterFilling:
    """Water-filling in time and over links (the paper's Propositions 1 and 2).

    A gain g gets ``B(g) = (Υ + (L−1)·log₂g)⁺`` bits, which are sent when δ is at least
    ``E[ε|B(g)] + λB(g)/g``. The result has each link's Υ as ``water_level``, and ``threshold(g)``.

    Args:
        scenario: the problem. Under correlated fading this warns, and solves for block fading.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        integer: ``True`` gives the exact optimum over the scenario's ``bits``. ``False`` allows any
            real number of bits and credits ``min(E[ε|0], δ)`` at zero, which no receiver can have:
            that result is a lower bound.

    Examples:
        >>> block = Scenario(fading="block", bit_price=0.1)
        >>> round(water_filling(block).cost, 3), round(water_filling(block, integer=False).cost, 3)
        (1.203, 1.199)
    """
    return _fill(scenario, budget, "integer" if checks.flag("integer", integer) else "real")


def rounded_water_filling(scenario: Scenario, budget: float | None = None) -> WaterFilling:
    """The paper's practical rule: the real-valued size, rounded down to one of ``bits``.

    Its arguments are those of ``water_filling``.

    Examples:
        >>> round(rounded_water_filling(Scenario(fading="block"), budget=12).leakage, 2)
        0.16
    """
    return _fill(scenario, budget, "rounded")


def two_tier_split(scenario: Scenario, budget: float) -> np.ndarray:
    """The paper's closed-form rates for large budgets, ``(η − α(L−1)·log₂d)⁺``, one per link.

    Examples:
        >>> two_tier_split(Scenario(distances=(1, 2)), budget=31).tolist()
        [20.0, 11.0]
    """
    budget = checks.real("budget", budget, 0)
    heights = dimensions_of(_check_real_sizes(scenario)).leaked * np.log2(scenario.weights)
    # A link below the water gets nothing, and the level is set by the others alone.
    levels = (budget - np.sort(heights)[::-1].cumsum()) / np.arange(1, scenario.links + 1)
    return np.asarray(np.maximum(levels.min() + heights, 0))


def large_budget_leakage(scenario: Scenario, budget: float) -> float:
    """The paper's approximation of the least leakage, which halves with every L − 1 bits a link.

    Examples:
        >>> [round(large_budget_leakage(Scenario(), budget), 3) for budget in (12, 15)]
        [0.165, 0.082]
    """
    rates, dimensions = two_tier_split(scenario, budget), dimensions_of(scenario)
    typical_gain = math.exp(special.digamma(dimensions.total))
    fed = typical_gain * _asymptote(scenario) * 2 ** (-rates / dimensions.leaked)
    return float(scenario.weights @ np.where(rates > 0, fed, dimensions.leaked))


def has_real_sizes(scenario: Scenario) -> bool:
    """Whether the error halves with every L − 1 bits, whole or not, as the real sizes assume."""
    if not quantizer_of(scenario).any_size:
        return False
    return math.isclose(_asymptote(scenario, _FINE_SIZES[-1]), _asymptote(scenario), rel_tol=1e-3)


def _check_report(scenario: Scenario) -> Scenario:
    coding = coding_of(check_scenario(scenario))
    combinations.check(combinations.Feature.WATER_FILLING, scenario)
    papers = coding.starts_afresh and not coding.why_not_markov and scenario.subbands == 1
    if not papers or scenario.overhead_bits or scenario != ideal(scenario):
        raise ValueError(
            "water-filling rests on the paper's report: absolute coding of one subband with an "
            "error of a known law, such as sphere-cap or RVQ, and no overhead, loss, delay or "
            "noise; use solvers.optimum where it applies, or solvers.fitted"
        )
    return scenario


def _check_real_sizes(scenario: Scenario) -> Scenario:
    if not has_real_sizes(_check_report(scenario)):
        raise ValueError(
            "real-valued water-filling needs a quantizer that takes any size, and whose error "
            "halves with every L − 1 bits; use solvers.water_filling with integer=True"
        )
    return scenario


def _asymptote(scenario: Scenario, bits: float = _LARGE_SIZE) -> float:
    """κ in ``E[ε|B] → κ·2^(−B/(L−1))``, as read at ``bits``."""
    halvings = bits / dimensions_of(scenario).leaked
    return float(quantizer_of(scenario).mean_errors(bits) * 2**halvings)


def _level(scenario: Scenario) -> float:
    """The water level at a price of 1."""
    order = dimensions_of(scenario).leaked
    return order * math.log2(_asymptote(scenario) * math.log(2) / order)


def _fill(scenario: Scenario, budget: float | None, rule: Rule) -> WaterFilling:
    budget = check_budget(budget)
    check = _check_report if rule == "integer" else _check_real_sizes
    if cap_binds(check(scenario)):
        allowed = "None for water-filling; solvers.knapsack and solvers.lower_bound handle a cap"
        checks.refuse("slot_bits", scenario.slot_bits, allowed)
    fading = fading_of(scenario)
    if not fading.markov or fading.correlation(1) != 0:
        warnings.warn(
            Doubt(
                "not-block-fading",
                f"water-filling assumes block fading, and its figures do not hold for "
                f"fading={scenario.fading!r}; use solvers.optimum or "
                "solvers.policy_iteration there",
            ),
            stacklevel=3,
        )
    quadrature = gain_quadrature(dimensions_of(scenario).total, _QUADRATURE_POINTS)
    solve = partial(_at_price, scenario, rule, *quadrature)
    if budget is None:
        return solve(scenario.bit_price)
    return meet_budget(solve, budget, scenario, tolerance=_BUDGET_TOLERANCE)


def _at_price(
    scenario: Scenario, rule: Rule, mass: np.ndarray, gains: np.ndarray, price: float
) -> WaterFilling:
    """The rule's figures, as means over ``gains`` that have the probabilities ``mass``."""
    policy, order = WaterFillingPolicy(scenario, price, rule), dimensions_of(scenario).leaked
    bits, threshold = policy.decide(gains[:, None])
    threshold = np.minimum(threshold, 1)
    sends = 1 - threshold**order
    kept_error = order / (order + 1) * threshold ** (order + 1)
    error = sends * policy.mean_errors(bits) + kept_error
    level = np.zeros(0)
    if has_real_sizes(scenario):
        with np.errstate(divide="ignore"):
            level = _level(scenario) + order * np.log2(scenario.weights / price)
    return WaterFilling(
        leakage=(mass * gains) @ error @ scenario.weights,
        rates=mass @ (sends * bits),
        bit_price=price,
        policy=policy,
        water_level=np.minimum(level, MAX_BITS),
    )
