"""The rank-1 reports of 5G NR: Type I in mode 1, and Enhanced Type II.

The standard (TS 38.214 section 5.2.2.2, TS 38.212 section 6.3) fixes the decoder and the size, and
leaves the encoder open. ``encode`` gives a report's integer fields, ``widths`` the bits of each,
and ``decode`` needs nothing else.

An array has ``2·n1·n2`` ports: one polarisation, then the other. A **beam** is
``v(l, m) = kron(a, b)``, with ``a[k] = exp(2πj·l·k/(o1·n1))`` and b likewise from m, o2 and n2. The
oversampling o1 is 4, and so is o2 unless n2 is 1.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fb_gym import checks
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario

Fields = dict[str, np.ndarray]
"""A report's integers by name, each with a row for each report."""

ARRAYS = (
    *((2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1)),
    *((4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1)),
)
MAX_SUBBANDS = 19
"""Of Enhanced Type II. Beyond that, the standard names the taps in another way."""

_OVERSAMPLING = 4
_AMPLITUDES = 2.0 ** ((np.arange(8) - 7) / 2)
_PHASES = np.exp(2j * np.pi * np.arange(16) / 16)
_WEAKER = 2.0 ** ((np.arange(16) - 15) / 4)  # the weaker polarisation's factor. Index 0 is not used
_OFFSETS = 2  # the likeliest, which are encoded in full. All four would double the time
_ALIGNMENTS = 3  # rounds of aligning the subbands' phases


class Combination(NamedTuple):
    """One of the standard's settings of Enhanced Type II."""

    beams: int
    tap_share: float
    """p, of the subbands."""
    kept_share: float
    """β, of the coefficients."""

    def taps(self, subbands: int) -> int:
        """M."""
        return math.ceil(self.tap_share * subbands)

    def kept(self, subbands: int) -> int:
        """K, the coefficients that are not zero."""
        return math.ceil(self.kept_share * 2 * self.beams * self.taps(subbands))


COMBINATIONS = (
    Combination(2, 1 / 4, 1 / 4),
    Combination(2, 1 / 4, 1 / 2),
    Combination(4, 1 / 4, 1 / 4),
    Combination(4, 1 / 4, 1 / 2),
    Combination(4, 1 / 4, 3 / 4),
    Combination(4, 1 / 2, 1 / 2),
    Combination(6, 1 / 4, 1 / 2),
    Combination(6, 1 / 4, 3 / 4),
)
_USUAL_COMBINATIONS, _PORTS_FOR_ALL = 6, 32


@dataclass(frozen=True, eq=False, repr=False)
class _Codebook(Quantizer):
    """What the two types share: the array, and its beams."""

    n1: int
    n2: int = 1

    whole_band = True

    def __post_init__(self) -> None:
        if (checks.integer("n1", self.n1, 1), checks.integer("n2", self.n2, 1)) not in ARRAYS:
            checks.refuse("(n1, n2)", (self.n1, self.n2), f"one of the standard's arrays, {ARRAYS}")

    @property
    def _oversampling(self) -> tuple[int, int]:
        return _OVERSAMPLING, _OVERSAMPLING if self.n2 > 1 else 1

    @functools.cached_property
    def _beams(self) -> np.ndarray:
        """``v(l, m)`` at unit length, (o1·n1, o2·n2, n1·n2)."""
        first, second = (
            np.exp(2j * np.pi * np.outer(np.arange(o * n), np.arange(n)) / (o * n)) / n**0.5
            for o, n in zip(self._oversampling, (self.n1, self.n2), strict=True)
        )
        return np.asarray(np.einsum("li,mk->lmik", first, second)).reshape(
            len(first), len(second), -1
        )

    def _check_ports(self, antennas: int) -> None:
        if antennas != (ports := 2 * self.n1 * self.n2):
            fits = [f"n1={n1}, n2={n2}" for n1, n2 in ARRAYS if 2 * n1 * n2 == antennas]
            counts = sorted({2 * n1 * n2 for n1, n2 in ARRAYS})
            advice = f"use {' or '.join(fits)}" if fits else f"NR's arrays have {counts} ports"
            raise ValueError(
                f"{self!r} is for {ports} ports, but there are {antennas} antennas; {advice}"
            )


class TypeI(_Codebook):
    """NR's Type I report: one beam for the band, and one of four phases for each subband.

    A subband's direction is ``[v; jⁿ·v]`` at unit length, with a beam v and n < 4. It has one size.
    It expects few strong directions, so independent fading is unfair to it.

    Attributes:
        n1, n2: the array's columns and rows, for ``2·n1·n2`` antennas: one polarisation, then the
            other, each with its rows running fastest.

    Examples:
        >>> from fb_gym import Scenario, models
        >>> Scenario(antennas=8, subbands=13, quantizer=models.TypeI(n1=4, n2=1)).bits
        (0, 30)
    """

    repeatable = True

    def sizes(self, scenario: Scenario) -> list[int]:
        self._check_ports(scenario.antennas)
        return [sum(count * bits for count, bits in self.widths(scenario.subbands).values())]

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        return self.decode(self.encode(s))

    def widths(self, subbands: int) -> dict[str, tuple[int, int]]:
        """How many integers each field has, and the bits of each."""
        first, second, _ = self._beams.shape
        return {"l": (1, _lg(first)), "m": (1, _lg(second)), "phases": (subbands, 2)}

    def encode(self, s: np.ndarray) -> Fields:
        """The reports with the largest SGCS for ``s`` (n, subbands, ports), by a full search."""
        beams = self._beams.reshape(-1, s.shape[2] // 2)
        first, second = (half @ beams.conj().T for half in np.split(s, 2, axis=2))
        # |a + j⁻ⁿ·b|² is |a|² + |b|² + 2·Re(j⁻ⁿ·a*·b), and n makes the largest part real.
        cross = first.conj() * second
        aligned = np.maximum(abs(cross.real), abs(cross.imag))
        best = (abs(first) ** 2 + abs(second) ** 2 + 2 * aligned).sum(axis=1).argmax(axis=1)
        phases = np.rint(np.angle(cross[np.arange(len(s)), :, best]) / (np.pi / 2)).astype(int) % 4
        along, across = np.divmod(best, self._beams.shape[1])
        return {"l": along, "m": across, "phases": phases}

    def decode(self, report: Fields) -> np.ndarray:
        """The directions (n, subbands, ports) that the fields stand for."""
        beam, turns = self._beams[report["l"], report["m"]][:, None], 1j ** report["phases"]
        halves = np.broadcast_arrays(beam, turns[..., None] * beam)
        return np.concatenate(halves, axis=2) / math.sqrt(2)


class EnhancedTypeII(_Codebook):
    """NR's Enhanced Type II report: a few beams, each weighted across the band by a few delay taps.

    Its sizes are the standard's combinations of beams, taps and coefficients. It serves up to 19
    subbands. It expects few strong directions, so independent fading is unfair to it.

    Args:
        n1, n2: the array, as for ``TypeI``.
        combinations: how many are on offer, counted from the first. Four ports have only two, and
            the seventh and eighth need 32 ports.

    Examples:
        >>> from fb_gym import Scenario, models
        >>> Scenario(antennas=8, subbands=13, quantizer=models.EnhancedTypeII(n1=4, n2=1)).bits
        (0, 56, 85, 98, 155, 212, 266)
        >>> wide = models.EnhancedTypeII(n1=4, n2=4, combinations=8)
        >>> Scenario(antennas=32, subbands=13, quantizer=wide).bits
        (0, 62, 91, 111, 168, 225, 243, 279, 328)
    """

    repeatable = True

    _UNSPELT_DEFAULTS = ("combinations",)
    _offered = _USUAL_COMBINATIONS

    def __init__(self, n1: int, n2: int = 1, combinations: int = _USUAL_COMBINATIONS) -> None:
        super().__init__(n1, n2)
        offered = checks.integer("combinations", combinations, 1, len(COMBINATIONS))
        if offered > _USUAL_COMBINATIONS and (ports := 2 * n1 * n2) < _PORTS_FOR_ALL:
            allowed = f"at most {_USUAL_COMBINATIONS} on {ports} ports, since the rest need 32"
            checks.refuse("combinations", offered, allowed)
        vars(self)["_offered"] = offered

    def sizes(self, scenario: Scenario) -> list[int]:
        self._check_ports(scenario.antennas)
        if scenario.subbands > MAX_SUBBANDS:
            checks.refuse("subbands", scenario.subbands, f"at most {MAX_SUBBANDS} for {self!r}")
        return list(self.combinations(scenario.subbands))

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        subbands = s.shape[1]
        combination = self.combinations(subbands)[bits]
        return self.decode(self.encode(s, combination), combination, subbands)

    def combinations(self, subbands: int) -> dict[int, Combination]:
        """Those on offer that the array allows, by their sizes."""
        allowed = [
            each for each in COMBINATIONS[: self._offered] if each.beams <= self.n1 * self.n2
        ]
        return {
            sum(count * bits for count, bits in self.widths(each, subbands).values()): each
            for each in allowed
        }

    def widths(self, combination: Combination, subbands: int) -> dict[str, tuple[int, int]]:
        """How many integers each field has, and the bits of each."""
        beams, taps, kept = (
            combination.beams,
            combination.taps(subbands),
            combination.kept(subbands),
        )
        return {
            "offset": (1, _lg(math.prod(self._oversampling))),
            "beams": (1, _lg(math.comb(self.n1 * self.n2, beams))),
            "taps": (1, _lg(math.comb(subbands - 1, taps - 1))),
            "bitmap": (2 * beams * taps, 1),
            "strongest": (1, _lg(kept)),
            "weaker": (1, 4),
            "amplitudes": (kept - 1, 3),
            "phases": (kept - 1, 4),
        }

    def encode(self, s: np.ndarray, combination: Combination) -> Fields:
        """Reports for ``s`` (n, subbands, ports): the strongest beams, taps and coefficients."""
        count, subbands, _ = s.shape
        # What each beam of each offset gets: (n, subbands, polarisations, offsets, beams).
        seen = np.tensordot(s.reshape(count, subbands, 2, -1), self._bases.conj(), (3, 2))
        powers = (seen.real**2 + seen.imag**2).sum(axis=(1, 2))
        # A good offset's strongest beams hold much of the power. Where all beams are taken, every
        # offset holds it all, and a good one gathers it in few.
        gathering = 1 if combination.beams < powers.shape[2] else 2
        held = (np.sort(powers)[..., -combination.beams :] ** gathering).sum(axis=-1)
        rows, offset = np.arange(count).repeat(_OFFSETS), _largest(held, _OFFSETS).ravel()
        beams = _largest(powers[rows, offset], combination.beams)
        weights = np.take_along_axis(seen[rows, :, :, offset], beams[:, None, None], axis=3)
        taps, coefficients, kept = _sparse_taps(
            weights.reshape(len(rows), subbands, -1), combination
        )
        tried = {
            "offset": offset,
            "beams": _subset_number(beams),
            "taps": _subset_number(taps[:, 1:] - 1),
            **_rounded(coefficients.reshape(len(rows), -1), kept),
        }
        aligned = abs(np.vecdot(s[rows], self.decode(tried, combination, subbands))) ** 2
        best = aligned.sum(axis=1).reshape(count, _OFFSETS).argmax(axis=1)
        return {name: field[_OFFSETS * np.arange(count) + best] for name, field in tried.items()}

    def decode(self, report: Fields, combination: Combination, subbands: int) -> np.ndarray:
        """The directions (n, subbands, ports) that the fields stand for."""
        count, places = len(report["offset"]), _subsets(self.n1 * self.n2, combination.beams)
        beams = self._bases[report["offset"][:, None], places[report["beams"]]]
        later = 1 + _subsets(subbands - 1, combination.taps(subbands) - 1)[report["taps"]]
        waves = _waves(subbands)[np.c_[np.zeros(count, int), later]]
        coefficients = _coefficients(report).reshape(count, 2 * combination.beams, -1)
        weights = (coefficients @ waves).swapaxes(1, 2).reshape(count, 2 * subbands, -1)
        u = (weights @ beams).reshape(count, subbands, -1)
        # The taps can cancel in a subband, which then has no direction. Any will do.
        u[~u.any(axis=2), 0] = 1
        return np.asarray(u / np.linalg.norm(u, axis=2, keepdims=True))

    @functools.cached_property
    def _bases(self) -> np.ndarray:
        """The orthogonal beams ``v(o1·i + q1, o2·k + q2)`` by offset: (o1·o2, n1·n2, n1·n2)."""
        (o1, o2), elements = self._oversampling, self.n1 * self.n2
        grid = self._beams.reshape(self.n1, o1, self.n2, o2, elements)
        return grid.transpose(1, 3, 0, 2, 4).reshape(o1 * o2, elements, elements)


def _sparse_taps(weights: np.ndarray, combination: Combination) -> tuple[np.ndarray, ...]:
    """Approximate the beams' ``weights`` (n, subbands, 2b) by K coefficients on M taps.

    Each subband has a free phase, which would smear the taps. It is first taken from the strongest
    beam, and then again and again from the approximation reached.

    Returns:
        The taps in rising order from 0, (n, M); their coefficients (n, 2b, M), of which the
        strongest is on tap 0; and the places of the K to keep among those 2b·M, rising, (n, K).
    """
    count, subbands, _ = weights.shape
    rows, waves = np.arange(count), _waves(subbands)
    turns = weights[rows, :, (abs(weights) ** 2).sum(axis=1).argmax(axis=1)]
    for _ in range(_ALIGNMENTS):
        aligned = weights * np.exp(-1j * np.angle(turns))[..., None]
        spectrum = aligned.swapaxes(1, 2) @ waves.conj().T / subbands
        # A ramp of phase over the band is free too, and it brings the strongest to tap 0.
        peak = abs(spectrum).max(axis=1).argmax(axis=1)
        shifted = (np.arange(subbands) + peak[:, None]) % subbands
        spectrum = np.take_along_axis(spectrum, shifted[:, None], axis=2)
        powers = (abs(spectrum) ** 2).sum(axis=1)
        powers[:, 0] = np.inf
        taps = _largest(powers, combination.taps(subbands))
        coefficients = np.take_along_axis(spectrum, taps[:, None], axis=2)
        flat = coefficients.reshape(count, -1)
        kept = _largest(abs(flat), combination.kept(subbands))
        sparse = np.zeros_like(flat)
        sparse[rows[:, None], kept] = flat[rows[:, None], kept]
        turns = np.vecdot(
            (sparse.reshape(coefficients.shape) @ waves[taps]).swapaxes(1, 2), weights
        )
    return taps, coefficients, kept


def _rounded(coefficients: np.ndarray, kept: np.ndarray) -> Fields:
    """The fields for the ``coefficients`` (n, 2b·M) at the places ``kept`` (n, K)."""
    count, rows = len(kept), np.arange(len(kept))
    bitmap = np.zeros(coefficients.shape, np.int64)
    bitmap[rows[:, None], kept] = 1
    values = coefficients[rows[:, None], kept]
    strongest = abs(values).argmax(axis=1)
    # A band at right angles to every beam has no strongest, and any report is as bad.
    values = values / np.where(values[rows, strongest] == 0, 1, values[rows, strongest])[:, None]
    is_weaker = _is_weaker(kept, strongest, coefficients.shape[1])
    weaker = np.maximum(_nearest(_WEAKER, (abs(values) * is_weaker).max(axis=1)), 1)
    values = values / np.where(is_weaker, _WEAKER[weaker, None], 1)
    others = values[np.arange(kept.shape[1]) != strongest[:, None]].reshape(count, -1)
    return {
        "bitmap": bitmap,
        "strongest": strongest,
        "weaker": weaker,
        "amplitudes": _nearest(_AMPLITUDES, abs(others)),
        "phases": np.rint(np.angle(others) * len(_PHASES) / (2 * np.pi)).astype(int) % len(_PHASES),
    }


def _coefficients(report: Fields) -> np.ndarray:
    """The coefficients (n, 2b·M) that the fields of ``_rounded`` stand for."""
    count, places = report["bitmap"].shape
    kept = np.nonzero(report["bitmap"])[1].reshape(count, -1)
    values = np.ones(kept.shape, complex)
    others = _AMPLITUDES[report["amplitudes"]] * _PHASES[report["phases"]]
    values[np.arange(kept.shape[1]) != report["strongest"][:, None]] = others.ravel()
    is_weaker = _is_weaker(kept, report["strongest"], places)
    coefficients = np.zeros((count, places), complex)
    factors = np.where(is_weaker, _WEAKER[report["weaker"], None], 1)
    coefficients[np.arange(count)[:, None], kept] = factors * values
    return coefficients


def _is_weaker(kept: np.ndarray, strongest: np.ndarray, places: int) -> np.ndarray:
    """Which of ``kept`` (n, K) are of the other polarisation than the ``strongest`` among them."""
    second = kept >= places // 2
    return np.asarray(second != second[np.arange(len(kept)), strongest, None])


def _nearest(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.asarray(np.searchsorted((levels[1:] + levels[:-1]) / 2, values))


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the ``count`` largest of each row of ``values``, in rising order."""
    return np.sort(np.argsort(-values, axis=1, kind="stable")[:, :count], axis=1)


@functools.cache
def _waves(subbands: int) -> np.ndarray:
    """``exp(2πj·t·n/N)``, with a row for each tap n and a column for each subband t."""
    return np.asarray(np.exp(2j * np.pi * np.outer(*[np.arange(subbands)] * 2) / subbands))


def _subset_number(subsets: np.ndarray) -> np.ndarray:
    """Each rising row's place among the subsets of its size: ``Σ C(x_i, i + 1)``."""
    places, members = range(subsets.shape[1]), range(subsets.max(initial=0) + 1)
    table = np.array([[math.comb(x, i + 1) for i in places] for x in members], np.int64)
    return np.asarray(table[subsets, np.arange(len(places))].sum(axis=1))


@functools.cache
def _subsets(items: int, size: int) -> np.ndarray:
    """All the subsets of ``size`` among ``items``, as rows in the order of ``_subset_number``."""
    subsets = np.array(list(itertools.combinations(range(items), size)), np.int64)
    return np.asarray(subsets[np.argsort(_subset_number(subsets))])


def _lg(choices: int) -> int:
    """The bits that name one of ``choices``."""
    return (choices - 1).bit_length()
