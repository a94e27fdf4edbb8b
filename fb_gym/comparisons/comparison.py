"""What ``compare`` returns: the figures, with the forms in which they show themselves."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fb_gym.comparisons import summary
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.shown import Shown, warning_lines
from fb_gym.presentation.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Results, Shown):
    """Policies scored on the same channels. It prints as a table, and a notebook adds a picture.

    ``comparison["threshold"]`` is the row of that name or ``key``, with its ``cost``, ``saving``,
    ``gap`` and whole ``evaluation``. A row's ``gap`` is always the gap in cost. Under a budget,
    that in leakage is ``gaps["leakage_gap"]``, and also the ``gap`` of the row's ``evaluation``.

    A ``key`` stays when a row's title changes. It is the solver's ``--method``, ``pretrained:ppo``,
    or ``yours:`` and your name for it. On another link that link's key follows, as in
    ``periodic/delay``.

    On a recording, rows for other links follow. In the JSON their ``kind`` is ``variant``, and
    ``variant.settings`` has the fields that they change. Their costs and bits are scaled to the
    band of the first rows, so that a column can be read from top to bottom; the closing lines give
    a band's whole rate. The first two kinds give their saving over the table's periodic feedback,
    and the rest over periodic feedback on their own link.

    - ``differential coding`` and ``predictive coding``. The latter has the best
      ``predictor_doppler`` up to 0.15, or 0 if none saves 2%.
    - ``sphere-cap quantizer``, if yours is another. The codings have ideal codebooks, so their gain
      is taken over this.
    - ``one slot of delay``.
    - ``whole band with delay``, where the streams are known to be subcarriers.
    - ``ideal``, with ``subbands``: each subband decides alone, without delay or overhead. Each is
      scaled to the same mean gain, and all their reports count.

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
        by_sgcs: the best event rule's ``gain`` in bits at equal SGCS, and in SGCS at an equal rate.
            It is there for a fixed codebook, and where the length of a slot is known.
        slot_seconds: the length of a slot, if it is known.
        periods: those that periodic feedback was held to, if it was.
        artefacts: what a trace's leaps and noise do to its saving.
        notes: what a reader should know about some of the rows.
        warnings: why some figure may mislead, each with a ``code``. Those about a trace itself are
            in its ``account``.
    """

    _ALT = "Policy maps over gain and error"

    def table(self) -> Table:
        """The table with its captions. It has ``text()``, ``html()`` and ``latex()``."""
        return summary.table(self, notes=[*warning_lines(self.warnings), *summary.captions(self)])

    def picture(self) -> "Figure":
        """What each policy sends at each gain and error."""
        from fb_gym.comparisons.report import comparison_picture

        return comparison_picture(self)

    def record(self) -> dict[str, Any]:
        """Everything as JSON values, as ``fb-gym compare --json`` prints it."""
        return summary.record(self)

    def _write(self, folder: Path) -> None:
        from fb_gym.comparisons.report import write_report

        write_report(self, folder)
