"""One table, written as plain text, HTML, CSV or LaTeX. Names in it stay plain text in each."""

import csv
import html
import io
import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len

from fb_gym.evaluation.intervals import Interval
from fb_gym.presentation import latex
from fb_gym.terminal import printable, say

OVERSPENT = "OVERSPENT"
"""The cell of a policy that sent more bits than its budget allows."""

_GUTTER = "  "
_INSTANT = 1.0  # seconds. A function that took less has made a policy, and not trained one


@dataclass(frozen=True)
class Table:
    """Formatted cells, and ``notes`` that stand beneath them wherever they go.

    The first ``text_columns`` are set flush left, and the rest flush right.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    notes: Sequence[str] = ()

    def show(self) -> None:
        """Print it, to the width of the terminal if there is one."""
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        say(*self.text(width).split("\n"))

    def text(self, width: int | None = None) -> str:
        """Aligned columns of plain text, and then the notes.

        Columns that would pass ``width`` go on beneath, beside the text columns once more. No cell
        is folded, so that a name can be searched for and copied.
        """
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        names = list(range(min(self.text_columns, len(widths))))
        blocks = [names]
        for column in range(len(names), len(widths)):
            needed = sum(widths[n] + len(_GUTTER) for n in blocks[-1]) + widths[column]
            if width is not None and needed > width and blocks[-1] != names:
                blocks.append(names)
            blocks[-1] = [*blocks[-1], column]

        def aligned(line: Sequence[str], columns: Sequence[int]) -> str:
            pads = ((n, " " * (widths[n] - cell_len(line[n]))) for n in columns)
            cells = (line[n] + pad if n in names else pad + line[n] for n, pad in pads)
            return _GUTTER.join(cells)

        paragraphs = []
        for columns in blocks:
            head, *body = (aligned(line, columns) for line in lines)
            paragraphs.append([head, "─" * cell_len(head), *body])
        notes = list(map(printable, self.notes))
        if width is not None:
            whole_words: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
            notes = [line for note in notes for line in textwrap.wrap(note, width, **whole_words)]
        paragraphs += [notes] if notes else []
        return "\n\n".join("\n".join(map(str.rstrip, each)) for each in paragraphs)

    def html(self) -> str:
        """A ``<table>``, with a paragraph for each note."""

        def escaped(text: str) -> str:
            # Notebooks would set what stands between two dollar signs as mathematics.
            return html.escape(printable(text)).replace("$", "<span>$</span>")

        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ["left"] * self.text_columns + ["right"] * len(cells)
            marked = (
                f'<{tag} style="text-align: {side}">{escaped(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=False)
            )
            return f"<tr>{''.join(marked)}</tr>"

        head, body = line("th", self.header), "\n".join(line("td", row) for row in self.rows)
        notes = "".join(f"\n<p>{escaped(note)}</p>" for note in self.notes)
        return f"<table><thead>{head}</thead>\n<tbody>{body}</tbody></table>{notes}"

    _repr_html_ = html

    def latex(self) -> str:
        """A ``tabular`` for the booktabs package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(latex.escaped, cells)) + r" \\"

        span = rf"\multicolumn{{{len(self.header)}}}{{p{{0.9\linewidth}}}}"
        columns = "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)
        body = [line(self.header), r"\midrule", *map(line, self.rows)]
        lines = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            *(rf"{span}{{\footnotesize {latex.escaped(note)}}} \\" for note in self.notes),
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"


def with_interval(value: float, interval: Interval, *, percent: bool = False) -> str:
    """A cell with half of the interval after ±, to the digits of the value.

    >>> with_interval(0.05019, (0.05, 0.0504)), with_interval(0.012, (0.01, 0.014), percent=True)
    ('0.05019 ±0.00020', '1.20% ±0.20')
    """
    half = (interval[1] - interval[0]) / 2
    if percent:
        digits = 2 if abs(value) < 1 else 0
        return f"{100 * value:.{digits}f}% ±{100 * half:.{digits}f}"
    shown = f"{value:#.4g}".rstrip(".")
    if "e" in shown:
        return f"{shown} ±{half:.0e}"
    return f"{shown} ±{half:.{len(shown.partition('.')[2])}f}"


def training_length(steps: int | None, seconds: float | None = None) -> str:
    """A cell for how long a policy was trained: in steps, or failing that in seconds.

    >>> training_length(1_003_520), training_length(20_000), training_length(None, 12.3)
    ('1M steps', '20k steps', '12 s')
    """
    if steps is None:
        return f"{seconds:.0f} s" if seconds and seconds >= _INSTANT else ""
    return f"{short_count(steps)} steps"


def short_count(steps: float) -> str:
    """A number of steps to three figures.

    >>> [short_count(steps) for steps in (640, 16384, 2**20)]
    ['640', '16.4k', '1.05M']
    """
    rounded = float(f"{steps:.3g}")
    for unit, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rounded >= unit:
            return f"{rounded / unit:g}{letter}"
    return f"{rounded:g}"


def to_csv(records: Iterable[dict[str, Any]]) -> str:
    """Full-precision CSV. An interval becomes ``_low`` and ``_high`` columns."""
    rows = [dict(_flat(record)) for record in records]
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _flat(record: dict[str, Any]) -> Iterable[tuple[str, Any]]:
    for name, value in record.items():
        if name.endswith("_interval"):
            stem = name.removesuffix("_interval")
            yield from zip((f"{stem}_low", f"{stem}_high"), value or (None, None), strict=True)
        elif isinstance(value, dict):
            yield name, json.dumps(value)
        elif isinstance(value, list | tuple):
            yield name, " ".join(map(str, value))
        elif isinstance(value, str):
            # A spreadsheet would run a cell that starts like a formula.
            yield name, "'" * value.lstrip().startswith(tuple("=+-@")) + printable(value)
        else:
            yield name, value
