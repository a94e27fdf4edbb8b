"""Maps over the (g, δ) plane: what a policy decides there, and where its regret arises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.watching import sample
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import checked_bits


@dataclass(frozen=True, eq=False)
class Plane:
    """Cells that are even in log g and log δ. The outer cells take in everything beyond them."""

    gain_edges: np.ndarray
    error_edges: np.ndarray

    @classmethod
    def of(cls, scenario: Scenario, cells: int) -> "Plane":
        """A plane over the states that the scenario's links visit."""
        fading = fading_of(scenario)
        low, high = fading.gain_quantiles([0.002, 0.999]) * pilot_filter(scenario).power
        if fading.rayleigh:
            best = float(quantizer_of(scenario).mean_errors(max(scenario.bits)))
            floor = max(0 if coding_of(scenario).refines else best / 2, fading.innovation / 8, 1e-7)
            floor = min(floor, 0.05) if scenario.antennas < 8 else floor
        else:
            low, high, floor = 0.9 * low, 1.1 * high, 1e-3
        return cls(np.geomspace(low, high, cells + 1), np.geomspace(floor, 1, cells + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.gain_edges) - 1, len(self.error_edges) - 1

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        gains, errors = (np.sqrt(x[1:] * x[:-1]) for x in (self.gain_edges, self.error_edges))
        return np.meshgrid(gains, errors, indexing="ij")

    def histogram(
        self, gain: np.ndarray, error: np.ndarray, values: np.ndarray | None
    ) -> np.ndarray:
        """The sum of ``values`` in each cell, or the number of visits."""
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

    def add(self, gain: np.ndarray, error: np.ndarray, gaps: np.ndarray, weight: Any) -> None:
        lost = gaps > 0
        self.cells += self.plane.histogram(gain[lost], error[lost], (weight * gaps)[lost])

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

    A policy with memory and an (agent, env) have no one decision for a state, so they get the
    mean over a simulation.
    """
    if as_pair(policy) or (hasattr(policy, "reset") and not _is_memoryless(policy)):
        return _averaged_map(policy, scenario, link)
    plane = Plane.of(scenario, 128)
    gains, errors = plane.centres()
    gain = np.full((gains.size, scenario.links), float(scenario.antennas))
    error = np.full(gain.shape, plane.error_edges[0])
    gain[:, link], error[:, link] = gains.ravel(), errors.ravel()
    bits = checked_bits(policy(gain, error), gain.shape, None)
    return DecisionMap(plane, bits[:, link].reshape(plane.shape), False)


def _is_memoryless(policy: Any) -> bool:
    # These attributes have a meaning in our own policies only. A user's keeps anything there.
    return (
        type(policy).__module__.startswith("fb_gym.")
        and getattr(policy, "history", None) == 0
        and getattr(policy, "sampling_seed", None) is None
    )


def _averaged_map(policy: Any, scenario: Scenario, link: int) -> DecisionMap:
    plane = Plane.of(scenario, 40)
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
