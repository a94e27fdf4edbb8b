"""What a recording would cost on other links: under the other codings, and with a slot of delay."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fb_gym import solvers
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import CODINGS, Scenario, changed
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.rules.grid_search import totals, trial
from fb_gym.solvers.rules.thresholds import ThresholdPolicy, tuned_threshold
from fb_gym.studies.comparisons.candidates import Candidate, Variant

_DOPPLERS = 0.001 * 2.5 ** np.arange(6)
_FINER = np.array([0.66, 0.82, 1.22, 1.5])
_LEVELS = np.array([0.2, 0.45, 1])  # of the threshold that is best without prediction
_MARGIN = 0.98  # a predictor that saves less than this is not worth its risk on later slots
_TRIAL_SAMPLES = 20_000


def variant_candidates(
    scenario: Scenario, price: float, budget: float | None, seed: int
) -> Iterator[Candidate]:
    """Rules fitted to ``scenario`` as each variant changes it. ``price`` is a budget's own."""
    priced = replace(scenario, bit_price=price)

    def threshold(settings: dict[str, Any]) -> Policy:
        link = changed(priced, **settings)
        if budget is None:
            return tuned_threshold(link, seed)
        return solvers.threshold(link, budget, seed=seed).policy

    for coding in CODINGS:
        settings: dict[str, Any] = {"coding": coding}
        if not quantizer_of(scenario).isotropic:
            settings |= {"quantizer": Scenario.quantizer, "bits": Scenario.bits}
        link = changed(priced, **settings)
        searched = coding_of(link).can_predict and link.predictor_doppler is None
        if (coding == scenario.coding and not searched) or not len(coding_of(link).sizes):
            continue
        if searched:
            settings["predictor_doppler"] = _best_predictor(link, seed)
        variant = Variant(f"{coding} coding", settings, "periodic")
        yield Candidate(
            f"threshold, {variant.title}", "variant", threshold(settings), variant=variant
        )
    if not scenario.delay and len(coding_of(scenario).sizes):
        late = replace(priced, delay=1)
        variant = Variant("one slot of delay", {"delay": 1}, "periodic, one slot of delay")
        policies = {
            "fitted controller": solvers.fitted(late, budget, seed=seed).policy,
            "threshold": threshold(variant.settings),
            "periodic": solvers.periodic(late, budget, seed=seed).policy,
        }
        for name, policy in policies.items():
            yield Candidate(f"{name}, {variant.title}", "variant", policy, variant=variant)


def _best_predictor(link: Scenario, seed: int) -> float:
    """The ``predictor_doppler`` that suits a threshold rule best. 0 predicts nothing."""
    still = tuned_threshold(replace(link, predictor_doppler=0), seed)
    sizes = coding_of(link).sizes
    larger = sizes[np.abs(1.4 * still.bits[:, None] - sizes).argmin(axis=1)]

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
