"""The paper's claims, each set against what was measured. "About" is read as within 25%."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym.paper.experiments import Point
from fb_gym.solvers.finite.controller import GridSolution

_ABOUT = 0.25


@dataclass(frozen=True)
class Claim:
    topic: str
    claimed: str
    measured: str
    holds: bool


def has_threshold_structure(table: np.ndarray) -> bool:
    """Theorem 1: at each gain one size is sent from some error on, and it grows with the gain."""
    sizes = table.max(axis=1)
    one_size = ((table == 0) | (table == sizes[:, None])).all()
    return bool(one_size and (np.diff(table) >= 0).all() and (np.diff(sizes[sizes > 0]) >= 0).all())


def check(maps: Sequence[GridSolution], points: Mapping[str, Sequence[Point]]) -> list[Claim]:
    return [
        *_policies(maps),
        *_throughput(points["snr"], points["rate"]),
        *_mobility(points["mobility"]),
    ]


def _select(points: Sequence[Point], **wanted: Any) -> list[Point]:
    return [point for point in points if all(point[key] == value for key, value in wanted.items())]


def _at(points: Sequence[Point], **wanted: Any) -> float:
    return float(_select(points, **wanted)[0]["throughput"])


def _listed(values: Sequence[object]) -> str:
    return " and ".join(map(str, values))


def _policies(maps: Sequence[GridSolution]) -> list[Claim]:
    structured = [has_threshold_structure(solution.tables[0]) for solution in maps]
    decisions = [len(np.unique(solution.tables[0])) for solution in maps]
    iterations = [solution.iterations for solution in maps]
    return [
        Claim(
            "Structure of the two policy maps",
            "as in Theorem 1",
            f"{sum(structured)} of {len(maps)} have it",
            all(structured),
        ),
        Claim("Distinct decisions in them", "few: 3 or 4", _listed(decisions), max(decisions) <= 4),
        Claim("Policy iterations for them", "several", _listed(iterations), max(iterations) <= 10),
    ]


def _throughput(by_snr: Sequence[Point], by_rate: Sequence[Point]) -> list[Claim]:
    seven = _select(by_rate, scheme="controlled", doppler=0.002, budget=3)[0]
    ratio = seven["throughput"] / _at(by_rate, scheme="simple", budget=7)
    top = max(point["snr_db"] for point in by_snr)
    high = _select(by_snr, snr_db=top)
    slow, fast = (_at(high, scheme="controlled", doppler=doppler) for doppler in (0.002, 0.01))
    rival = [_at(high, scheme="differential", doppler=doppler) for doppler in (0.002, 0.01)]
    simple = _at(high, scheme="simple")
    rise = simple - _at(by_snr, scheme="simple", snr_db=top - 10)

    shares = [
        point["loss"] / math.log2(1 + point["interference"] * 10 ** (point["snr_db"] / 10))
        for point in (*by_snr, *by_rate)
        if point["scheme"] != "perfect CSIT"
    ]
    return [
        Claim(
            "Controlled over simple feedback, 7 bits, doppler 0.002",
            "about 3 times",
            f"{ratio:.2f} times",
            abs(ratio / 3 - 1) <= _ABOUT,
        ),
        Claim(
            f"Gain as doppler falls from 0.01 to 0.002, {top:g} dB",
            "about 2 bit/s/Hz",
            f"{slow - fast:.2f} bit/s/Hz",
            abs((slow - fast) / 2 - 1) <= _ABOUT,
        ),
        Claim(
            f"Simple feedback from {top - 10:g} to {top:g} dB",
            "saturates",
            f"gains {rise:.2f} bit/s/Hz",
            rise < 0.5,
        ),
        Claim(
            f"Controlled against differential, {top:g} dB, doppler 0.002 and 0.01",
            "controlled is better",
            f"{slow:.2f} against {rival[0]:.2f}; {fast:.2f} against {rival[1]:.2f}",
            slow > rival[0] and fast > rival[1],
        ),
        Claim(
            "Throughput loss, at every scheme, SNR and rate",
            "at most log2(1 + SNR x interference)",
            f"{min(shares):.0%} to {max(shares):.0%} of that",
            max(shares) <= 1,
        ),
    ]


def _mobility(points: Sequence[Point]) -> list[Claim]:
    def largest_gain(
        distances: tuple[float, float], rate: str, scheme: str = "controlled"
    ) -> float:
        simple = _select(points, scheme="simple", distances=distances)
        rates, throughputs = ([point[key] for point in simple] for key in ("rate", "throughput"))
        return float(
            max(
                point["throughput"] / np.interp(point[rate], rates, throughputs) - 1
                for point in _select(points, scheme=scheme, distances=distances)
                if rates[0] <= point[rate] <= rates[-1]
            )
        )

    def measured(distances: tuple[float, float]) -> tuple[str, float]:
        counted, free = largest_gain(distances, "total_rate"), largest_gain(distances, "rate")
        return f"up to {counted:+.0%} ({free:+.0%} if signalling is free)", counted

    (equal, small), (unequal, large) = measured((1.0, 1.0)), measured((1.0, 3.0))
    split = largest_gain((1.0, 3.0), "total_rate", "fixed split")
    return [
        Claim(
            "Gain of control, block fading, equal distances",
            "marginal (under 10%)",
            equal,
            small < 0.1,
        ),
        Claim(
            "Gain of control, block fading, distances 1 and 3",
            "significant (over 10%)",
            unequal,
            large > 0.1,
        ),
        Claim(
            "Gain of a fixed split by distance, with no signalling",
            "significant (over 10%)",
            f"up to {split:+.0%}",
            split > 0.1,
        ),
    ]
