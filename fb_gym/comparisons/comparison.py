"""The result of a comparison: its figures, and the forms in which it shows itself."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fb_gym import checks, storage
from fb_gym.comparisons import summary
from fb_gym.comparisons.artefacts import Artefacts
from fb_gym.comparisons.closing import FewerBits, closing_savings
from fb_gym.comparisons.rows import Estimate, Row
from fb_gym.descriptions import describe
from fb_gym.presentation.tables import Table
from fb_gym.scenario import Scenario
from fb_gym.solvers.yardsticks import Standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """Policies scored on the same channels. It prints as a table, and a notebook adds a picture.

    ``comparison["threshold"]`` is the row of that name, with its ``cost``, ``gap``, ``saving`` and
    whole ``evaluation``.

    Attributes:
        scenario: what was scored. Under a budget, it has the bit price that meets it.
        fitted: what the baselines were fitted on. Of a trace, that is the earlier part.
        budget, seed: as they were asked for.
        yardstick: what each row's ``gap`` is taken to: the optimum, a bound or the best known.
        rows: the best first, then any that overspent a budget, then those of other links.
        best_known: the best of fb-gym's own policies here.
        hindsight: the least cost of any controller that knew the future, and its interval, where
            that can be had and no optimum is known.
        fewer_bits: what the best policy saves in bits, at the same leakage as periodic feedback.
        slot_seconds: the length of a slot, if it is known.
        periods: those that periodic feedback was held to, if it was.
        artefacts: what a trace's leaps and noise do to its saving.
        notes: what a reader should know about some of the rows.
        warnings: why some figure may mislead. Those about a trace itself are in its ``account``.
    """

    scenario: Scenario
    fitted: Scenario
    budget: float | None
    seed: int
    yardstick: Standing
    rows: list[Row]
    best_known: Standing
    hindsight: Estimate | None = None
    fewer_bits: FewerBits | None = None
    slot_seconds: float | None = None
    periods: tuple[int, ...] | None = None
    artefacts: Artefacts = field(default_factory=Artefacts)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Row:
        rows = {row.name: row for row in self.rows}
        if name not in rows:
            raise KeyError(f"no row is called {name!r}; there are {', '.join(map(repr, rows))}")
        return rows[name]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def table(self) -> Table:
        """The table with its captions. It has ``text()``, ``html()`` and ``latex()``."""
        return summary.table(self, notes=[*summary.warning_lines(self), *summary.captions(self)])

    def picture(self) -> "Figure":
        """What each policy sends at each gain and error."""
        from fb_gym.comparisons.report import policy_picture

        own = [row.candidate for row in self.rows if not row.candidate.variant]
        return policy_picture(own, self.scenario)

    def record(self) -> dict[str, Any]:
        """Everything as JSON values, as ``fb-gym compare --json`` prints it."""
        hindsight = self.hindsight and dict(
            zip(("cost", "cost_interval"), self.hindsight, strict=True)
        )
        doubts = self.scenario.trace.account.doubts if self.scenario.trace else ()
        return {
            "scenario": describe(self.scenario),
            "budget": self.budget,
            "seed": self.seed,
            "yardstick": asdict(self.yardstick),
            "best_known": asdict(self.best_known),
            "hindsight": hindsight,
            "slot_seconds": self.slot_seconds,
            "periods": self.periods,
            "policies": [row.record(self.slot_seconds) for row in self.rows],
            "savings": closing_savings(self),
            "fewer_bits": self.fewer_bits and self.fewer_bits.record(),
            "artefacts": self.artefacts.record,
            "notes": list(self.notes),
            "warnings": [*self.warnings, *map(str, doubts)],
            "captions": summary.captions(self),
        }

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the command's files into ``folder``, and return the path of the HTML report."""
        from fb_gym.comparisons import report

        with storage.output_folder(Path(folder), reuse=checks.flag("overwrite", overwrite)) as held:
            report.write_report(self, held)
        return held / report.PAGE

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        from fb_gym.presentation import plots

        source = plots.data_url(self._png)
        return f'{self.table().html()}\n<img alt="Policy maps over gain and error" src="{source}">'

    def _repr_png_(self) -> bytes:
        return self._png

    @cached_property
    def _png(self) -> bytes:
        from fb_gym.presentation import plots

        return plots.image(self.picture())
