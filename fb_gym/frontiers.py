"""The frontier that ``fb-gym solve`` writes: each rule's leakage and SGCS against its rate.

``frontier.csv`` has each ``policy``, ``budget`` and ``leakage``, and the simulated ``rate``,
``kbit_per_second`` and ``sgcs``. Each budget's best event rule also has its gain both ways:
``periodic_rate``, ``periodic_kbit_per_second`` and ``bits_saved`` at equal SGCS, and
``periodic_sgcs`` and ``sgcs_gain`` at an equal rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import storage
from fb_gym.presentation import plots
from fb_gym.presentation.tables import Table, to_csv
from fb_gym.scenario import Scenario
from fb_gym.solvers.budgets import rough_samples
from fb_gym.solvers.rules.sgcs_gain import Curve, PeriodicSgcs, SgcsGain
from fb_gym.solvers.tradeoff import BEST_KNOWN, default_budgets, leakages, solutions_at
from fb_gym.units import rate_unit, three_digits

_GAIN_COLUMNS = ("bits_saved", "periodic_sgcs", "sgcs_gain", "sgcs_gain_interval")
_SCHEDULES = ("periodic", "every slot")
_UNPLAYED = "lower bound"  # its policy breaks the cap


@dataclass(frozen=True)
class Traced:
    """Every solver at some budgets.

    Attributes:
        records: the rows of ``frontier.csv``.
        gains: the event rule that gains the most SGCS at each budget, and its gain.
        periodic: the SGCS of periodic feedback against its rate, over all that it may do.
        slot_seconds: the length of a slot, if it is known.
    """

    records: list[dict[str, Any]]
    gains: list[tuple[str, SgcsGain]]
    periodic: Curve
    slot_seconds: float | None


def traced(
    scenario: Scenario, seed: int, periods: Sequence[int] | None, slot_seconds: float | None
) -> Traced:
    """Solve at the default budgets, and simulate each policy for its SGCS."""
    budgets = default_budgets(scenario).tolist()
    solutions = solutions_at(scenario, budgets, periods, seed)
    periodic, gains = PeriodicSgcs(scenario, seed, periods), []
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in leakages(scenario, solutions)}
    for place, budget in enumerate(budgets):
        here, events = {}, {}
        for name, column in solutions.items():
            if solution := column[place]:
                here[name] = {"budget": budget, "leakage": solution.leakage}
            if solution and name != _UNPLAYED:
                samples = rough_samples(solution.policy, scenario, seed)
                rate = samples.total("rate")
                here[name] |= _rate("", rate, slot_seconds)
                here[name]["sgcs"] = samples.total("sgcs") / scenario.links
                if rate and name not in _SCHEDULES:
                    events[name] = samples
        if BEST_KNOWN in rows:
            here[BEST_KNOWN] = dict(min(here.values(), key=lambda row: row["leakage"]))
        if events:
            best = max(events, key=lambda name: periodic.rough_gain(events[name]))
            gains.append((best, gain := periodic.gain(events[best], len(events))))
            here[best] |= _rate("periodic_", gain.periodic_rate, slot_seconds)
            here[best] |= {name: getattr(gain, name) for name in _GAIN_COLUMNS}
        for name, row in here.items():
            rows[name].append({"policy": name} | row)
    records = [row for column in rows.values() for row in column]
    # A rule that cannot spend more is the same at every larger budget.
    return Traced(records, list(dict.fromkeys(gains)), periodic.curve(), slot_seconds)


def _rate(prefix: str, rate: float | None, slot_seconds: float | None) -> dict[str, Any]:
    """The columns for ``rate`` in bits a slot, and in kbit/s if a slot's length is known."""
    kilobits = None if rate is None or slot_seconds is None else rate / slot_seconds / 1000
    return {f"{prefix}rate": rate, f"{prefix}kbit_per_second": kilobits}


def gains_table(frontier: Traced) -> Table:
    """The best event rule at each budget, beside periodic feedback."""
    unit, factor = rate_unit(frontier.slot_seconds)

    def cells(name: str, gain: SgcsGain) -> list[str]:
        needed, saved = gain.periodic_rate, gain.bits_saved
        return [
            name,
            three_digits(factor * gain.rate),
            f"{gain.sgcs:.4f}",
            "out of reach" if needed is None else three_digits(factor * needed),
            "" if saved is None else f"{'over ' * (needed is None)}{saved:.0%}",
            f"{gain.sgcs_gain:+.4f} ±{np.ptp(gain.sgcs_gain_interval) / 2:.4f}",
        ]

    header = ["best event rule", unit, "SGCS", "periodic needs", "bits saved", "SGCS gained"]
    note = (
        f"The last columns are the {unit} that periodic feedback needs for the same SGCS, the "
        "share of those that the rule saves, and the SGCS that it gains on equal bits."
    )
    return Table(header, [cells(*each) for each in frontier.gains], notes=[note])


def write_frontier(frontier: Traced, folder: Path) -> dict[str, Path]:
    """Store it as CSV and as two pictures. Returns their paths, by what they are."""
    storage.write_text(folder / "frontier.csv", to_csv(frontier.records))
    curves: dict[str, Curve] = {}
    for row in frontier.records:
        budgets, leakage = curves.setdefault(row["policy"], ([], []))
        budgets.append(row["budget"])
        leakage.append(row["leakage"])
    storage.write_bytes(folder / "frontier.png", plots.image(plots.frontier(curves, {})))
    events = sorted((gain.rate, gain.sgcs) for _, gain in frontier.gains)
    best = [rate for rate, _ in events], [sgcs for _, sgcs in events]
    picture = plots.sgcs_against_rate(
        {"best event rule": best}, frontier.periodic, {}, frontier.slot_seconds
    )
    storage.write_bytes(folder / "sgcs.png", plots.image(picture))
    names = {"frontier": "frontier.png", "SGCS": "sgcs.png", "its data": "frontier.csv"}
    return {what: folder / name for what, name in names.items()}
