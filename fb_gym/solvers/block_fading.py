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

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import MAX_BITS, Scenario, cap_binds, check_scenario, ideal, usable_bits
from fb_gym.simulation.policies import observed
from fb_gym.solvers.budgets import check_budget, meet_budget
from fb_gym.solvers.gain_law import gain_quadrature
from fb_gym.solvers.solution import Solution

Rule = Literal["integer", "real", "rounded"]

_FINE_SIZES = np.linspace(0, 32, 8193)


@dataclass(frozen=True, eq=False)
class WaterFillingPolicy:
    scenario: Scenario
    bit_price: float
    rule: Rule

    @property
    def real_valued(self) -> bool:
        return self.rule == "real"

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.scenario.links if self.scenario.links > 1 else None)
        bits, threshold = self.decide(g)
        return np.where(delta >= threshold, bits, 0)

    def decide(self, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B(g) and Ψ(g)."""
        # The worth of gain in bits: it alone settles the size.
        with np.errstate(divide="ignore", over="ignore"):
            worth = np.maximum(g, 1e-300) * self.scenario.weights / self.bit_price
        sizes = usable_bits(self.scenario)
        if self.rule == "integer":
            bits = self._best_of(sizes[1:] if len(sizes) > 1 else sizes, worth)
        else:
            bits = self._best_real(worth)
        threshold = quantizer_of(self.scenario).mean_errors(bits) + bits / worth
        if self.rule == "rounded":
            bits = sizes[np.searchsorted(sizes, bits, "right") - 1]
        if self.rule != "real":
            threshold = np.where(bits > 0, threshold, np.inf)
        return bits, threshold

    def _best_of(self, sizes: np.ndarray, worth: np.ndarray) -> np.ndarray:
        if len(sizes) == 1:
            return np.full(worth.shape, sizes[0])
        # Each size takes over from the last at a higher worth. RVQ's mean error is not convex in
        # the first few bits, so the slopes are those of its convex hull, which skips those sizes.
        steps = np.diff(sizes)
        slopes = -np.diff(quantizer_of(self.scenario).mean_errors(sizes)) / steps
        slopes = isotonic_regression(slopes, weights=steps, increasing=False).x
        return np.asarray(sizes[np.searchsorted(1 / np.maximum(slopes, 1e-300), worth)])

    def _best_real(self, worth: np.ndarray) -> np.ndarray:
        scenario = self.scenario
        most = min(MAX_BITS, MAX_BITS if scenario.slot_bits is None else scenario.slot_bits)
        bits = _level(scenario) + (scenario.antennas - 1) * np.log2(worth)
        if not math.isclose(quantizer_of(scenario).mean_errors(0), _asymptote(scenario)):
            # The closed form needs an exponential error, which this becomes past the table's end.
            bits = np.where(bits < _FINE_SIZES[-1], self._best_of(_FINE_SIZES, worth), bits)
        return np.asarray(np.clip(bits, 0, most))


@dataclass(frozen=True, kw_only=True, eq=False)
class WaterFilling(Solution):
    """See ``Solution`` for the other attributes.

    Attributes:
        water_level: Υ for each link: with real-valued bits, ``B(g) = (Υ + (L−1)·log₂g)⁺``.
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

    Args:
        scenario: the problem. Under correlated fading this warns, and solves for block fading.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        integer: ``True`` gives the exact optimum over the scenario's ``bits``. ``False`` allows any
            real number of bits and credits ``min(E[ε|0], δ)`` at zero, which no receiver can have:
            that result is a lower bound.
    """
    return _fill(scenario, budget, "integer" if checks.flag("integer", integer) else "real")


def rounded_water_filling(scenario: Scenario, budget: float | None = None) -> WaterFilling:
    """The paper's practical rule: the real-valued size, rounded down to one of ``bits``."""
    return _fill(scenario, budget, "rounded")


def two_tier_split(scenario: Scenario, budget: float) -> np.ndarray:
    """The paper's closed-form rates for large budgets, ``(η − α(L−1)·log₂d)⁺``, one per link."""
    budget = checks.real("budget", budget, 0)
    heights = (_check_report(scenario).antennas - 1) * np.log2(scenario.weights)
    # A link below the water gets nothing, and the level is set by the others alone.
    levels = (budget - np.sort(heights)[::-1].cumsum()) / np.arange(1, scenario.links + 1)
    return np.asarray(np.maximum(levels.min() + heights, 0))


def large_budget_leakage(scenario: Scenario, budget: float) -> float:
    """The paper's approximation of the least leakage, which halves with every L − 1 bits a link."""
    rates = two_tier_split(scenario, budget)
    typical_gain = math.exp(special.digamma(scenario.antennas))
    fed = typical_gain * _asymptote(scenario) * 2 ** (-rates / (scenario.antennas - 1))
    return float(scenario.weights @ np.where(rates > 0, fed, scenario.antennas - 1))


def _check_report(scenario: Scenario) -> Scenario:
    coding = coding_of(check_scenario(scenario))
    if (
        coding.refines
        or coding.why_not_markov
        or scenario.overhead_bits
        or scenario != ideal(scenario)
    ):
        raise ValueError(
            "water-filling rests on the paper's report: absolute coding with a sphere-cap or RVQ "
            "error, and no overhead, loss, delay or noise; use solvers.optimum where it applies, "
            "or solvers.fitted"
        )
    return scenario


def _asymptote(scenario: Scenario) -> float:
    """κ in ``E[ε|B] → κ·2^(−B/(L−1))``."""
    return float(quantizer_of(scenario).mean_errors(64) * 2 ** (64 / (scenario.antennas - 1)))


def _level(scenario: Scenario) -> float:
    """The water level at a price of 1."""
    order = scenario.antennas - 1
    return order * math.log2(_asymptote(scenario) * math.log(2) / order)


def _fill(scenario: Scenario, budget: float | None, rule: Rule) -> WaterFilling:
    budget = check_budget(budget)
    if cap_binds(_check_report(scenario)):
        allowed = "None for water-filling; solvers.knapsack and solvers.lower_bound handle a cap"
        checks.refuse("slot_bits", scenario.slot_bits, allowed)
    if fading_of(scenario).correlation([1, 2]).any():
        warnings.warn(
            f"water-filling assumes block fading, and its figures do not hold for "
            f"fading={scenario.fading!r}; use solvers.optimum or solvers.policy_iteration there",
            stacklevel=3,
        )
    solve = partial(_at_price, scenario, rule, *gain_quadrature(scenario.antennas, 16384))
    return (
        solve(scenario.bit_price)
        if budget is None
        else meet_budget(solve, budget, scenario, tolerance=1e-6)
    )


def _at_price(
    scenario: Scenario, rule: Rule, mass: np.ndarray, gains: np.ndarray, price: float
) -> WaterFilling:
    policy, order = WaterFillingPolicy(scenario, price, rule), scenario.antennas - 1
    bits, threshold = policy.decide(gains[:, None])
    threshold = np.minimum(threshold, 1)
    sends = 1 - threshold**order
    error = sends * quantizer_of(scenario).mean_errors(bits) + order / (order + 1) * threshold ** (
        order + 1
    )
    with np.errstate(divide="ignore"):
        level = _level(scenario) + order * np.log2(scenario.weights / price)
    return WaterFilling(
        leakage=(mass * gains) @ error @ scenario.weights,
        rates=mass @ (sends * bits),
        bit_price=price,
        policy=policy,
        water_level=np.minimum(level, MAX_BITS),
    )
