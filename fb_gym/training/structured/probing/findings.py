"""From what the best probes met to the scales. Both kinds of probe end here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fb_gym.scenario import Scenario, cap_binds
from fb_gym.training.structured.features import Features, history_columns
from fb_gym.training.structured.scales import Scales

TINY = 1e-12
"""Keeps a division finite where nothing varies or nothing is at stake."""

_LEAST_SCALE = 1e-3  # a feature that varies less is as good as constant, and is not blown up


class Statistics(NamedTuple):
    """A link's cost as the line ``level + slope·g``, and the moments of its raw features."""

    level: float
    slope: float
    mean: np.ndarray
    scale: np.ndarray


class Finding(NamedTuple):
    """The best probe of the equally distant links in ``columns``. ``Scales`` names the rest."""

    columns: Any
    statistics: Statistics
    cycle: int
    bits: int
    unit: float
    threshold: float


def statistics_of(gain: np.ndarray, cost: np.ndarray, raw: np.ndarray) -> Statistics:
    """From samples: ``gain`` and ``cost`` of one shape, and ``raw`` as (..., features)."""
    deviation = gain - gain.mean()
    slope = (deviation * cost).mean() / max((deviation**2).mean(), TINY)
    raw = raw.reshape(-1, raw.shape[-1])
    scale = np.maximum(raw.std(axis=0), _LEAST_SCALE)
    return Statistics(cost.mean() - slope * gain.mean(), slope, raw.mean(axis=0), scale)


def scales_from(
    findings: Sequence[Finding], scenario: Scenario, history: int, price: float, steps: int
) -> Scales:
    """The scales of ``scenario``, each of whose links has one of ``findings``."""
    owners = np.empty(scenario.links, int)
    for number, finding in enumerate(findings):
        owners[finding.columns] = number
    _, statistics, *figures = zip(*(findings[number] for number in owners), strict=True)
    cycles, bits, unit, threshold = np.array(figures, float)
    level, slope, mean, scale = map(np.array, zip(*statistics, strict=True))
    if history:
        # Each probe sends one size, so its own spread says nothing of that feature's range.
        last_bits = history_columns(mean.shape[-1], history)[0] + 1
        scale[:, last_bits] = np.maximum(bits / 4, 1)
    return Scales(
        features=_features(scenario, mean, scale),
        cycles=cycles,
        bits=float(bits.mean()),
        threshold=float(threshold.mean()),
        price=price,
        level=level,
        slope=slope,
        unit=unit,
        steps=steps,
    )


def _features(scenario: Scenario, mean: np.ndarray, scale: np.ndarray) -> Features:
    """Given ``mean`` and ``scale`` as (links, features). Unequal links get a tag from −1 to 1."""
    weights = scenario.weights
    rivals = weights if cap_binds(scenario) else None
    if len(set(weights)) == 1:
        return Features(mean[:1], scale[:1], np.zeros((1, 0), np.float32), rivals)
    tags = np.log(weights) - np.log(weights).mean()
    return Features(mean, scale, (tags / np.abs(tags).max())[:, None].astype(np.float32), rivals)
