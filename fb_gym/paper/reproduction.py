"""Running the paper's experiments, and writing its figures and the table of its claims."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.paper import claims, figures
from fb_gym.paper.experiments import (
    LINKS,
    OURS,
    SIGNALLING,
    SNR_DB,
    Effort,
    Experiment,
    Point,
    measure,
    policy_map,
)
from fb_gym.presentation import plots
from fb_gym.presentation.tables import Table, to_csv
from fb_gym.solvers.finite.controller import GridSolution
from fb_gym.terminal import progress_bar
from fb_gym.workers import executors

_MAPS = {"policy_a": (0.01, 12), "policy_b": (0.006, 36)}
_MOST_WORKERS = 8
_DOPPLERS = (0.01, 0.002)
_FIGURES = {
    "snr": ("throughput_snr", figures.against_snr),
    "rate": ("throughput_rate", figures.against_rate),
    "mobility": ("high_mobility", figures.high_mobility),
}


def reproduce(folder: Path, seed: int, quick: bool) -> list[claims.Claim]:
    effort = Effort(seed, 24, 250, 0.1) if quick else Effort(seed, 256, 1000, 2.0)
    experiments = list(_experiments(quick))
    maps: list[GridSolution] = []
    results: dict[Experiment, list[Point]] = {}
    with progress_bar("reproducing", len(_MAPS) + len(experiments), True) as show:
        for name, (doppler, budget) in _MAPS.items():
            show(len(maps), "policy maps")
            maps.append(policy_map(doppler, budget, effort))
            figure = figures.policy_map(
                maps[-1], f"doppler {doppler:g}, {budget} bits a slot on two links"
            )
            _write(folder / name, figure, figures.policy_cells(maps[-1]))
        run, workers = partial(measure, effort=effort), min(executors.cores(), _MOST_WORKERS)
        with closing(
            executors.run_locally(run, experiments, workers, [measure.__module__])
        ) as outcomes:
            for experiment, result in outcomes:
                if isinstance(result, str):
                    raise RuntimeError(f"{experiment} failed: {result}")
                results[experiment] = result
                show(len(maps) + len(results), _FIGURES[experiment.figure][0])
    points = {
        key: [point for each in experiments if each.figure == key for point in results[each]]
        for key in _FIGURES
    }
    for key, (name, draw) in _FIGURES.items():
        _write(folder / name, draw(points[key]), points[key])
    papers = {key: [p for p in each if p["scheme"] not in OURS] for key, each in points.items()}
    checked = claims.check(maps, papers)
    storage.write_text(folder / "claims.csv", to_csv(map(asdict, checked)))
    return checked


def claims_table(checked: list[claims.Claim]) -> Table:
    rows = [[c.topic, c.claimed, c.measured, "yes" if c.holds else "no"] for c in checked]
    return Table(["", "claimed", "measured", "holds"], rows, text_columns=4)


def _experiments(quick: bool) -> Iterator[Experiment]:
    snrs = tuple(sorted([SNR_DB, *range(0, 31, 5)]))
    yield Experiment("snr", "perfect CSIT", 0, _DOPPLERS[0], snrs_db=snrs)
    for scheme, budget in (("controlled", 16 - SIGNALLING), ("differential", 16)):
        yield from (
            Experiment("snr", scheme, budget, doppler, snrs_db=snrs) for doppler in _DOPPLERS
        )
    yield Experiment("snr", "simple", 16, _DOPPLERS[0], snrs_db=snrs)
    for scheme, doppler in itertools.product(OURS, _DOPPLERS[quick:]):
        # A threshold rule takes two decisions, which one bit a link tells apart.
        yield Experiment("snr", scheme, 16 - LINKS, doppler, snrs_db=snrs)

    yield Experiment("rate", "perfect CSIT", 0, _DOPPLERS[0])
    for scheme, budgets in (
        ("controlled", (3, 12) if quick else (0.5, 1, 2, 3, 5, 8, 12, 16)),
        ("differential", (4, 10) if quick else (2, 4, 6, 8, 12, 16)),
    ):
        yield from (
            Experiment("rate", scheme, b, doppler) for doppler in _DOPPLERS for b in budgets
        )
    for budget in (2, 7, 16) if quick else (2, 4, 7, 10, 13, 16, 20):
        yield Experiment("rate", "simple", budget, _DOPPLERS[0])

    for distances in ((1.0, 1.0), (1.0, 3.0)):
        yield Experiment("mobility", "perfect CSIT", 0, None, distances)
        for scheme in ["controlled", "simple"] + ["fixed split"] * (len(set(distances)) > 1):
            rates = range(2, 43 if scheme == "controlled" else 51, 8 if quick else 4)
            yield from (Experiment("mobility", scheme, rate, None, distances) for rate in rates)


def _write(stem: Path, figure: Figure, points: list[Point]) -> None:
    storage.write_text(stem.with_suffix(".csv"), to_csv(points))
    for form in ("png", "pdf"):
        storage.write_bytes(stem.with_suffix(f".{form}"), plots.image(figure, form))
