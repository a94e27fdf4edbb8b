"""A finished score card, and the files that show it."""

import itertools
import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.doubts import Doubt, with_codes
from fb_gym.presentation import pages, plots
from fb_gym.presentation.tables import Table, to_csv
from fb_gym.scorecards import pictures, summary
from fb_gym.scorecards.curves import CARD_FILE, LearningCurve, write_runs
from fb_gym.terminal import printable

PAGE = "report.html"
FILES = (
    *(CARD_FILE, PAGE, "overview.png", "curves.png"),
    *("curves.csv", "baselines.csv", "summary.csv", "summary.tex"),
)
"""What a card writes into its folder."""

_NO_CURVES = "learner,task,seed,steps,gap\n"


@dataclass(frozen=True, repr=False)
class Card:
    """What ``fb_gym.scorecard`` returns. It prints as a table, and a notebook adds its pictures.

    Attributes:
        runs: a learning curve for each of your learners, tasks and seeds.
        baselines: the stored curves of the same tasks.
        folder: holds ``report.html``, the pictures, and the tables as CSV and LaTeX.
        warnings: what the figures cannot vouch for, each with a ``code``.
    """

    runs: tuple[LearningCurve, ...]
    baselines: tuple[LearningCurve, ...]
    folder: Path
    warnings: tuple[Doubt, ...] = ()

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A dict for each task and learner, as in ``summary.csv``; best first within a task."""
        return summary.summarise(self.runs, self.baselines)

    @property
    def curves(self) -> list[dict[str, Any]]:
        """A dict for each report of your learners, as in ``curves.csv``."""
        return summary.curve_rows(self.runs)

    @property
    def failed(self) -> list[LearningCurve]:
        """The runs whose jobs failed. The same call tries them again."""
        return [run for run in self.runs if run.failed is not None]

    def table(self) -> Table:
        """The summary in words, with ``.text()``, ``.html()`` and ``.latex()``."""
        return summary.table(self.summary)

    def overview_picture(self) -> Figure:
        """Each learner's final gap on each task."""
        return pictures.overview(self.summary)

    def curves_picture(self) -> Figure:
        """Gap against steps on each task, over the stored baselines."""
        return pictures.curves(self.runs, self.baselines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write your learners' runs to one new JSON file, which ``scorecard`` lays with others."""
        if Path(path).exists():
            raise ValueError(f"{path} exists already; choose another file")
        write_runs(Path(path), self.runs)

    def record(self) -> dict[str, Any]:
        """All of it as JSON values."""
        runs = [asdict(run) for run in self.runs]
        said = {"warnings": self.warnings, "folder": str(self.folder)}
        return dict(with_codes({"runs": runs, "summary": self.summary} | said))

    def write(self) -> None:
        """Write ``FILES`` into the folder. The figures go first, so no drawing can lose them."""
        write_runs(self.folder / CARD_FILE, self.runs)
        for name, runs in (("curves.csv", self.runs), ("baselines.csv", self.baselines)):
            rows = summary.curve_rows(runs)
            storage.write_text(self.folder / name, to_csv(rows) if rows else _NO_CURVES)
        storage.write_text(self.folder / "summary.csv", to_csv(self.summary))
        storage.write_text(self.folder / "summary.tex", self.table().latex())
        for name, image in self._images.items():
            storage.write_bytes(self.folder / f"{name}.png", image)
        storage.write_text(self.folder / PAGE, self._page())

    @cached_property
    def _images(self) -> dict[str, bytes]:
        figures = {"overview": self.overview_picture(), "curves": self.curves_picture()}
        return {name: plots.image(figure) for name, figure in figures.items()}

    def _page(self) -> str:
        table = self.table()
        cells = [list(map(printable, row)) for row in table.rows]
        by_task = itertools.groupby(zip(self.summary, cells, strict=True), lambda x: x[0]["task"])
        return pages.render(
            "scorecards/report.html",
            self._images,
            table=table,
            tasks=[[(row["stored"], line) for row, line in group] for _, group in by_task],
            doubts=list(map(printable, self.warnings)),
            least_gap=f"{pictures.LEAST_GAP:.1%}",
            most_gap=f"{pictures.MOST_GAP:.0%}",
        )

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        images = (
            f'<p><img alt="{name}" style="max-width: 100%" src="{plots.data_url(png)}"></p>'
            for name, png in self._images.items()
        )
        return "".join(images) + self.table().html()

    def _repr_png_(self) -> bytes:
        return self._images["overview"]
