"""A comparison as pictures and as one self-contained HTML page."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.comparisons import frontiers, summary
from fb_gym.comparisons.baselines import SCHEDULES
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.files import write_files
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.rows import link_of
from fb_gym.comparisons.shown import warning_lines
from fb_gym.descriptions import describe, for_reading
from fb_gym.evaluation.maps import DecisionMap, decision_map
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.presentation import plots, rules
from fb_gym.scenario import Scenario
from fb_gym.workers.forking import on_two_cores

PICTURE = "policies.png"

_MAPPED_DISTANCES = 3  # rows of the policy picture. More would not fit a page


def policy_picture(candidates: Sequence[Candidate], scenario: Scenario) -> Figure:
    """The policies side by side over (g, δ), with a row for each distance."""
    # Rules that ignore the state have nothing to map.
    candidates = [each for each in candidates if each.method not in SCHEDULES] or candidates
    distances = sorted(set(scenario.distances))[:_MAPPED_DISTANCES]
    several = len(distances) > 1

    def panel(candidate: Candidate, distance: float) -> tuple[str, DecisionMap]:
        title = plots.label(candidate.name) + f"\nlink at distance {distance:g}" * several
        with candidate.entered():
            return title, decision_map(
                candidate.policy, scenario, scenario.distances.index(distance)
            )

    maps = [panel(candidate, distance) for distance in distances for candidate in candidates]
    return plots.decision_maps(maps, len(candidates) if several else None)


def comparison_picture(comparison: Results) -> Figure:
    """The ``policy_picture`` of the rows on the comparison's own link."""
    own = [row.candidate for row in comparison if not row.candidate.variant]
    return policy_picture(own, comparison.scenario)


def write_report(comparison: Results, folder: Path) -> None:
    """Write the page, the pictures, the rules, and the table as JSON, CSV and LaTeX."""
    scenario, images = comparison.scenario, _images(comparison)
    entries = (
        ({"name": row.name, "key": row.key}, row.candidate.policy, link_of(row.candidate, scenario))
        for row in comparison
    )
    rules.write_rules(folder, scenario, entries)
    if "sgcs" in images:
        storage.write_bytes(folder / "sgcs.png", images["sgcs"])
    write_files(
        folder,
        "comparison",
        summary.record(comparison),
        summary.table(comparison, warning_lines(comparison.warnings)),
        images,
        template="comparisons/report.html",
        settings=for_reading(describe(scenario)),
    )


def _images(comparison: Results) -> dict[str, bytes]:
    """The report's pictures as PNG, by name. Only the first may call a user's policy."""
    rows = [row for row in comparison.rows if not row.candidate.variant]
    drawings: dict[str, Callable[[], Figure]] = {
        "policies": partial(comparison_picture, comparison)
    }
    if len(coding_of(comparison.fitted).sizes):
        drawings["frontier"] = partial(frontiers.by_leakage, comparison)
    if comparison.by_sgcs:
        drawings["sgcs"] = partial(frontiers.by_sgcs, comparison, comparison.by_sgcs)
    if maps := [(plots.label(row.name), row.regret_map) for row in rows if row.regret_map]:
        drawings["regret"] = partial(plots.regret_maps, maps)
    if curves := {row.name: curve for row in rows if (curve := row.candidate.record.get("curve"))}:
        drawings["curves"] = partial(plots.learning_curves, curves)

    def drawn(draw: Callable[[], Figure]) -> bytes:
        return plots.image(draw())

    first, *others = (partial(drawn, draw) for draw in drawings.values())
    images = on_two_cores(here=[first], anywhere=others, scenario=comparison.scenario)
    return dict(zip(drawings, images, strict=True))
