"""Maps over the (g, δ) plane: what a policy decides there, and where its regret arises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.evaluation.isolation import modules_in_eval_mode
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.players import sample
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.codewords import WhenBetter
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import checked_bits, has_memory

_GAIN_LEVELS = 0.002, 0.999  # the quantiles of the gain between which a plane lies
_LEAST_ERROR = 1e-7  # float32 observations tell no smaller errors apart
_MEASURED_FLOOR = 1e-3  # the least error drawn where no formula says how small errors get
_FEW_DIMENSIONS, _HIGHEST_FLOOR = 7, 0.05  # in fewer, lucky reports go below their mean
_EXACT_CELLS, _SIMULATED_CELLS = 128, 40  # a side. A simulation has to visit each cell often


@dataclass(frozen=True, eq=False)
class Plane:
    """Cells that are even in log g and log δ. The outer cells take in everything beyond them."""

    gain_edges: np.ndarray
    error_edges: np.ndarray

    @classmethod
    def of(cls, scenario: Scenario, cells: int) -> "Plane":
        """A plane of ``cells`` by ``cells`` over the states that the scenario's links visit."""
        fading = fading_of(scenario)
        low, high = fading.gain_quantiles(_GAIN_LEVELS) * pilot_filter(scenario).power
        if fading.white_gaussian:
            # An observed error is at least about a report's, and about a slot's drift.
            floor = max(fading.innovation / 8, _LEAST_ERROR)
            if coding_of(scenario).starts_afresh:
                best_report = float(quantizer_of(scenario).mean_errors(max(scenario.bits)))
                floor = max(floor, best_report / 2)
            if dimensions_of(scenario).leaked < _FEW_DIMENSIONS:
                floor = min(floor, _HIGHEST_FLOOR)
        else:
            # The margins keep the plane open where the gain is constant.
            low, high, floor = 0.9 * low, 1.1 * high, _MEASURED_FLOOR
        return cls(np.geomspace(low, high, cells + 1), np.geomspace(floor, 1, cells + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.gain_edges) - 1, len(self.error_edges) - 1

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The gain and the error in the middle of each cell, each (gains, errors)."""
        gains, errors = (np.sqrt(x[1:] * x[:-1]) for x in (self.gain_edges, self.error_edges))
        return np.meshgrid(gains, errors, indexing="ij")

    def histogram(
        self, gain: np.ndarray, error: np.ndarray, values: np.ndarray | None
    ) -> np.ndarray:
        """The sum of ``values`` in each cell, or the number of visits, as (gains, errors)."""
        rows = np.searchsorted(self.gain_edges[1:-1], gain.ravel())
        columns = np.searchsorted(self.error_edges[1:-1], error.ravel())
        weights = None if values is None else values.ravel()
        cells = np.bincount(rows * self.shape[1] + columns, weights, self.shape[0] * self.shape[1])
        return cells.reshape(self.shape)


class RegretMap:
    """Collects each cell's share of a policy's gap while it is scored. The cells sum to the gap."""

    def __init__(self, plane: Plane) -> None:
        self.plane = plane
        self.cells = np.zeros(plane.shape)

    def add(self, gain: np.ndarray, error: np.ndarray, regret: np.ndarray, weight: Any) -> None:
        """Add the ``regret`` of some decisions. All are (slots, batch, links), or broadcast."""
        lost = regret > 0
        self.cells += self.plane.histogram(gain[lost], error[lost], (weight * regret)[lost])

    def scale_to(self, gap: float) -> None:
        """Turn the sums into shares of ``gap``, once everything has been added."""
        self.cells *= gap / (self.cells.sum() or 1)


@dataclass(frozen=True, eq=False)
class DecisionMap:
    """The bits sent on one link in each cell. ``averaged`` maps are NaN where it never was."""

    plane: Plane
    bits: np.ndarray
    averaged: bool


def decision_map(policy: Any, scenario: Scenario, link: int = 0) -> DecisionMap:
    """What ``policy`` sends on ``link`` while the other links have little to report.

    A random policy, one with memory or that sees the codeword, an ``Actor`` and an (agent, env)
    have no one decision for a state, so they get the mean over a simulation.
    """
    sees_more = not callable(policy) or has_memory(policy) or isinstance(policy, WhenBetter)
    if sees_more or hasattr(policy, "probabilities"):
        return _averaged_map(policy, scenario, link)
    plane = Plane.of(scenario, _EXACT_CELLS)
    gains, errors = plane.centres()
    gain = np.full((gains.size, scenario.links), fading_of(scenario).mean_gain)
    error = np.full(gain.shape, plane.error_edges[0])
    gain[:, link], error[:, link] = gains.ravel(), errors.ravel()
    with modules_in_eval_mode(policy):
        bits = checked_bits(policy(gain, error), gain.shape, None)
    return DecisionMap(plane, bits[:, link].reshape(plane.shape), False)


def _averaged_map(policy: Any, scenario: Scenario, link: int) -> DecisionMap:
    plane = Plane.of(scenario, _SIMULATED_CELLS)
    sums, visits = np.zeros((2, *plane.shape))

    def probe(record: Record, _: np.ndarray) -> Record:
        gain, error, bits = (record[name][..., link] for name in ("gain", "error", "bits"))
        sums[...] += plane.histogram(gain, error, bits)
        visits[...] += plane.histogram(gain, error, None)
        return {}

    size: dict[str, Any] = (
        {"channels": 24} if as_pair(policy) else {"effort": 0.25, "excerpt": True}
    )
    sample(policy, scenario, draws.generator(0, draws.Purpose.MONITORING), probes=[probe], **size)
    return DecisionMap(
        plane, np.divide(sums, visits, out=np.full_like(sums, np.nan), where=visits > 0), True
    )
