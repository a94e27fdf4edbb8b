"""The rows for other links: another coding, a slot of delay, and one report for the whole band.

Each such link gets periodic feedback of its own. What a coding saves, between two periodic rules,
is then seen apart from what timing saves, between two rules on one link.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fb_gym.comparisons.baselines import Fit, Fitter, codeword_rules
from fb_gym.comparisons.candidates import Candidate, Variant
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import CODINGS, Scenario, changed
from fb_gym.solvers.rules.grid_search import totals, trial
from fb_gym.solvers.rules.thresholds import ThresholdPolicy, tuned_threshold
from fb_gym.solvers.sizes import enough_bits
from fb_gym.traces import Recording

# The keys of the other links. That of another coding is the coding's name.
DELAYED, WHOLE_BAND, IDEAL, PLAIN_QUANTIZER = "delay", "whole-band", "ideal", "sphere-cap"
_TITLES = {
    DELAYED: "one slot of delay",
    WHOLE_BAND: "whole band with delay",
    IDEAL: "ideal",
}

# The closing line sets two such links side by side, so each gets the same controllers.
_TIMED_RULES = ("fitted", "threshold", "periodic")

# The search for a predictor's Doppler frequency: a coarse grid up to 0.1, then around its best.
_DOPPLERS = 0.001 * 2.5 ** np.arange(6)
_FINER = np.array([0.66, 0.82, 1.22, 1.5])
# A predictor moves the best rule, so each is tried with these multiples of the rule without one.
_LEVELS = np.array([0.2, 0.45, 1])
_LARGER_SIZE = 1.4
_MARGIN = 0.98  # a predictor that saves less than this is not worth its risk on later slots
_TRIAL_SAMPLES = 20_000  # link-slots for each rule: enough to rank them to about 1%


def for_model(fitter: Fitter) -> list[Fit]:
    """Absolute coding, if that is not what ``fitter``'s link has."""
    if fitter.scenario.coding == Scenario.coding or not len(coding_of(fitter.scenario).sizes):
        return []
    plain = Variant("absolute", "absolute coding", {"coding": "absolute"})
    return [partial(_rows, fitter, plain, ["periodic"])]


def for_recording(fitter: Fitter) -> list[Fit]:
    """The other links that are worth showing beside ``fitter``'s, the slowest to fit first."""
    scenario = fitter.scenario
    if not len(coding_of(scenario).sizes):
        return []
    fits = [partial(_coding_rows, fitter, coding) for coding in CODINGS]
    if swap := _plain_quantizer(scenario):
        # The codings have codebooks of their own, whose gain over this one is not the coding's.
        plain = Variant(PLAIN_QUANTIZER, "sphere-cap quantizer", swap)
        fits.append(partial(_rows, fitter, plain, ["periodic"]))
    if not scenario.delay:
        fits.append(partial(_timed_rows, fitter, DELAYED, {"delay": 1}))
    return [*fits, partial(_band_rows, fitter)]


def budget_on(link: Scenario, scenario: Scenario, budget: float | None) -> float | None:
    """``scenario``'s budget on a variant's ``link``: the same bits a slot for each subband."""
    return budget and budget * link.subbands / scenario.subbands


def _timed_rows(fitter: Fitter, key: str, settings: dict[str, Any]) -> list[Candidate]:
    """The rows of a link whose savings are over its own periodic feedback."""
    methods = [*codeword_rules(changed(fitter.scenario, **settings)), *_TIMED_RULES]
    return _rows(fitter, Variant(key, _TITLES[key], settings, own_baseline=True), methods)


def _rows(fitter: Fitter, variant: Variant, methods: Sequence[str]) -> list[Candidate]:
    link = changed(fitter.scenario, **variant.settings)
    there = replace(fitter, scenario=link, budget=budget_on(link, fitter.scenario, fitter.budget))
    return [there.candidate(method, "variant", variant) for method in methods]


def _plain_quantizer(scenario: Scenario, **settings: Any) -> dict[str, Any]:
    """``settings`` with the default quantizer and enough bits, unless its own is as good."""
    if quantizer_of(scenario).by_law:
        return settings
    settings |= {"quantizer": Scenario.quantizer, "bits": Scenario.bits}
    return settings | {"bits": enough_bits(changed(scenario, **settings))}


def _coding_rows(fitter: Fitter, coding: str) -> list[Candidate]:
    scenario = fitter.scenario
    settings = _plain_quantizer(scenario, coding=coding)
    link = changed(scenario, **settings)
    searched = coding_of(link).can_predict and link.predictor_doppler is None
    if (coding == scenario.coding and not searched) or not len(coding_of(link).sizes):
        return []
    if searched:
        settings["predictor_doppler"] = _best_predictor(link, fitter.seed)
    return _rows(fitter, Variant(coding, f"{coding} coding", settings), ["threshold", "periodic"])


def _band_rows(fitter: Fitter) -> list[Candidate]:
    """What the scenario is not: whole-band reports with a delay, or each subband on its own."""
    scenario = fitter.scenario
    if scenario.subbands > 1:
        ideal = {"delay": 0, "overhead_bits": 0} | _resized(scenario, 1)
        return _timed_rows(fitter, IDEAL, ideal)
    if (subcarriers := Recording.of(scenario.trace).subcarriers or 1) == 1:
        return []
    settings = {"delay": scenario.delay or 1} | _resized(scenario, subcarriers)
    try:
        changed(scenario, **settings)
    except ValueError as error:
        warnings.warn(
            Doubt("no-whole-band", f"whole-band reports could not be scored: {error}"), stacklevel=2
        )
        return []
    return _timed_rows(fitter, WHOLE_BAND, settings)


def _resized(scenario: Scenario, subbands: int) -> dict[str, Any]:
    """The settings for a band of another width, with as many bits for each subband."""
    settings: dict[str, Any] = {"subbands": subbands}
    if scenario.slot_bits is not None:
        settings["slot_bits"] = -(-scenario.slot_bits * subbands // scenario.subbands)
    quantizer = quantizer_of(scenario)
    if quantizer.whole_band and subbands == 1:
        return _plain_quantizer(scenario, **settings)
    if not quantizer.any_size:
        return settings | {"bits": Scenario.bits}  # which stands for the quantizer's own
    sizes = {-(-size * subbands // scenario.subbands) for size in scenario.bits}
    return settings | {"bits": tuple(sorted(sizes))}


def _best_predictor(link: Scenario, seed: int) -> float:
    """The ``predictor_doppler`` that suits a threshold rule best. 0 predicts nothing."""
    still = tuned_threshold(replace(link, predictor_doppler=0), seed)
    sizes = coding_of(link).sizes
    larger = sizes[np.abs(_LARGER_SIZE * still.bits[:, None] - sizes).argmin(axis=1)]

    def rule(more: np.ndarray, lower: np.ndarray) -> ThresholdPolicy:
        return ThresholdPolicy(np.where(more, larger, still.bits), lower * still.level)

    def cost(doppler: float) -> float:
        settings = (grid.ravel() for grid in np.meshgrid([False, True], _LEVELS))
        problem = replace(link, predictor_doppler=doppler)
        return float(totals(trial(rule, problem, seed, _TRIAL_SAMPLES, *settings), "cost").min())

    costs = {0.0: _MARGIN * cost(0.0)} | {doppler: cost(doppler) for doppler in _DOPPLERS}
    if coarse := min(costs, key=costs.__getitem__):
        costs |= {doppler: cost(doppler) for doppler in coarse * _FINER}
    return float(f"{min(costs, key=costs.__getitem__):.2g}")
