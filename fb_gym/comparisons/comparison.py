"""What ``compare`` returns: the figures, with the forms in which they show themselves."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fb_gym import checks, storage
from fb_gym.comparisons import summary
from fb_gym.comparisons.results import Results
from fb_gym.presentation.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Results):
    """Policies scored on the same channels. It prints as a table, and a notebook adds a picture.

    ``comparison["threshold"]`` is the row of that name or ``key``, with its ``cost``, ``saving``,
    ``gap`` and whole ``evaluation``. A row's ``gap`` is always the gap in cost. Under a budget,
    that in leakage is ``gaps["leakage_gap"]``, and also the ``gap`` of the row's ``evaluation``.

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
        warnings: why some figure may mislead, each with a ``code``. Those about a trace itself are
            in its ``account``.
    """

    def table(self) -> Table:
        """The table with its captions. It has ``text()``, ``html()`` and ``latex()``."""
        return summary.table(self, notes=[*summary.warning_lines(self), *summary.captions(self)])

    def picture(self) -> "Figure":
        """What each policy sends at each gain and error."""
        from fb_gym.comparisons.report import comparison_picture

        return comparison_picture(self)

    def record(self) -> dict[str, Any]:
        """Everything as JSON values, as ``fb-gym compare --json`` prints it."""
        return summary.record(self)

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
