"""A finished score card, and the files that show it."""

import itertools
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.doubts import Doubt, with_codes
from fb_gym.presentation import latex, pages, plots
from fb_gym.presentation.tables import Table, to_csv
from fb_gym.scorecards import overall, pictures, summary, tables, wording
from fb_gym.scorecards.curves import CARD_FILE, LearningCurve, write_runs
from fb_gym.terminal import printable

PAGE = "report.html"
_PICTURES = ("overview", "profile", "curves")
FILES = (
    *(CARD_FILE, PAGE, "curves.csv", "baselines.csv", "summary.csv", "summary.tex"),
    *("overall.csv", "improvement.csv", "table.tex", "method.tex", "method.txt"),
    *(f"{name}.{form}" for name in _PICTURES for form in ("png", "pdf")),
)
"""What a card writes into its folder."""

WIDTH = 100
"""The columns that a card takes when it is printed."""


@dataclass(frozen=True, repr=False)
class Card:
    """What ``fb_gym.scorecard`` returns. It prints its ranking, and a notebook adds its pictures.

    | file | holds |
    |---|---|
    | ``report.html`` | all of it on one page |
    | ``table.tex`` | the short table, which needs booktabs |
    | ``method.tex``, ``method.txt`` | a paragraph of method for a paper |
    | ``overview``, ``profile``, ``curves`` | the pictures, as ``.png`` and ``.pdf`` |
    | ``overall.csv``, ``improvement.csv`` | the ranking; each pair's probability of improvement |
    | ``summary.csv``, ``summary.tex`` | the long table |
    | ``curves.csv``, ``baselines.csv`` | every report, with its interval |
    | ``scorecard.json`` | the runs, which other cards can be laid with |

    In ``summary.csv``, ``gap`` is as measured and ``ranked_gap`` as shown, both as shares.

    Attributes:
        runs: a learning curve for each of your learners, tasks and seeds.
        baselines: the stored curves of the same tasks.
        folder: holds those files.
        warnings: what the figures cannot vouch for, each with a ``code``.
    """

    runs: tuple[LearningCurve, ...]
    baselines: tuple[LearningCurve, ...]
    folder: Path
    warnings: tuple[Doubt, ...] = ()

    @cached_property
    def overall(self) -> list[dict[str, Any]]:
        """A dict for each learner, best first, as in ``overall.csv``.

        It has ``"learner"``, ``"score"``, its 95% ``"interval"``, which is ``None`` with one seed,
        and ``"iqm"``. Under ``"improves_on"``, each other learner's name has the ``"probability"``
        that a run scores more than one of that learner's on a task, with its ``"interval"``.
        """
        return overall.ranking(self.runs, self.baselines)

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A dict for each task and learner, as in ``summary.csv``; best first within a task.

        ``"gap"`` is that of the runs that ended, as measured. The tables show ``"ranked_gap"``, in
        which a run that scores 0 counts as an infinite gap.
        """
        return summary.summarise(self.runs, self.baselines)

    @property
    def curves(self) -> list[dict[str, Any]]:
        """A dict for each report of your learners, as in ``curves.csv``."""
        return summary.curve_rows(self.runs)

    @property
    def failed(self) -> list[LearningCurve]:
        """The runs whose jobs failed or timed out. The same call tries them again."""
        return [run for run in self.runs if run.failed is not None]

    @property
    def method(self) -> str:
        """A paragraph for a paper: the version, the steps, the seeds, and what was tuned."""
        return wording.method([*self.runs, *self.baselines], self.overall, self.summary)

    def short_table(self) -> Table:
        """Each learner's score and final gaps, with ``.text()``, ``.html()`` and ``.latex()``."""
        return tables.short(self.overall, self.summary)

    def table(self) -> Table:
        """The long table, which is the summary in words."""
        return tables.long(self.summary)

    def overview_picture(self) -> Figure:
        """Each learner's score, and its final gap on each task."""
        return pictures.overview(self.overall, self.summary)

    def profile_picture(self) -> Figure:
        """The share of each learner's runs that end within each gap."""
        return pictures.profile(self.runs, self.baselines, self.summary)

    def curves_picture(self) -> Figure:
        """Gap against steps on each task, over the stored baselines."""
        return pictures.curves(self.runs, self.baselines, self.summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write your learners' runs to one new JSON file, which ``scorecard`` lays with others."""
        if Path(path).exists():
            raise ValueError(f"{path} exists already; choose another file")
        write_runs(Path(path), self.runs)

    def record(self) -> dict[str, Any]:
        """All of it as JSON values."""
        figures = {"runs": [run.to_json() for run in self.runs], "summary": self.summary}
        said = {"method": self.method, "warnings": self.warnings, "folder": str(self.folder)}
        return dict(with_codes(figures | {"overall": self.overall} | said))

    def write(self) -> None:
        """Write ``FILES`` into the folder. The figures go first, so no drawing can lose them."""
        write_runs(self.folder / CARD_FILE, self.runs)
        for name, text in self._texts().items():
            storage.write_text(self.folder / name, text)
        for name, image in self._images.items():
            storage.write_bytes(self.folder / name, image)
        storage.write_text(self.folder / PAGE, self._page())

    def _texts(self) -> dict[str, str]:
        pairs = [
            {"learner": row["learner"], "over": rival, "probability": pair["probability"]}
            | {"probability_interval": pair["interval"]}
            for row in self.overall
            for rival, pair in row["improves_on"].items()
        ]
        scores = [
            {
                {"interval": "score_interval"}.get(key, key): row[key]
                for key in row
                if key != "improves_on"
            }
            for row in self.overall
        ]
        no_curves = "learner,task,seed,steps,gap\n"
        return {
            "curves.csv": to_csv(self.curves) if self.curves else no_curves,
            "baselines.csv": to_csv(summary.curve_rows(self.baselines))
            if self.baselines
            else no_curves,
            "summary.csv": to_csv(self.summary),
            "overall.csv": to_csv(scores),
            "improvement.csv": to_csv(pairs),
            "summary.tex": self.table().latex(),
            "table.tex": latex.compact(self.short_table().latex()),
            "method.tex": latex.escaped(self.method) + "\n",
            "method.txt": printable(self.method) + "\n",
        }

    @cached_property
    def _images(self) -> dict[str, bytes]:
        """The picture files, by name."""
        figures = {name: getattr(self, f"{name}_picture")() for name in _PICTURES}
        return {
            f"{name}.{form}": plots.image(figure, form)
            for name, figure in figures.items()
            for form in ("png", "pdf")
        }

    def _leading_tables(self) -> list[Table]:
        """The ranking and the gaps, with the notes of both beneath, and then the causes."""
        ranking, causes = tables.ranking(self.overall, self.summary), tables.causes(self.summary)
        gaps = tables.short(self.overall, self.summary, alone=False)
        noted = replace(gaps, notes=[*gaps.notes, *ranking.notes])
        return [replace(ranking, notes=()), noted, *[causes] * bool(causes.rows)]

    def _page(self) -> str:
        table = self.table()
        cells = [list(map(printable, row)) for row in table.rows]
        by_task = itertools.groupby(zip(self.summary, cells, strict=True), lambda x: x[0]["task"])
        return pages.render(
            "scorecards/report.html",
            {name: self._images[f"{name}.png"] for name in _PICTURES},
            ranking=tables.ranking(self.overall, self.summary),
            table=table,
            notes=list(map(printable, table.notes)),
            tasks=[[(row["stored"], line) for row, line in group] for _, group in by_task],
            method=printable(self.method),
            doubts=list(map(printable, self.warnings)),
            least_gap=f"{pictures.LEAST_GAP:.1%}",
            most_gap=f"{pictures.MOST_GAP:.0%}",
        )

    def __repr__(self) -> str:
        return "\n\n".join(table.text(WIDTH) for table in self._leading_tables())

    def _repr_html_(self) -> str:
        images = (
            f'<p><img alt="{name}" style="max-width: 100%" '
            f'src="{plots.data_url(self._images[f"{name}.png"])}"></p>'
            for name in _PICTURES
        )
        return "".join([*(table.html() for table in self._leading_tables()), *images])

    def _repr_png_(self) -> bytes:
        return self._images["overview.png"]
