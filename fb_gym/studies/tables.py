"""One table, written as terminal text, CSV or LaTeX. Names in it stay plain text in each."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from fb_gym.evaluation.intervals import Interval
from fb_gym.terminal import printable, say

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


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
        table = RichTable(
            box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0), show_edge=False
        )
        for number, title in enumerate(self.header):
            left = number < self.text_columns
            table.add_column(
                Text(title), justify="left" if left else "right", no_wrap=not left, overflow="fold"
            )
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console = Console()
        # A pipe or a log has no width of its own, and a folded name cannot be searched for.
        (console if console.is_terminal else Console(width=200)).print(table)
        if self.notes:
            say("", *self.notes)

    def latex(self) -> str:
        """A ``tabular`` for the booktabs package."""

        def escaped(text: str) -> str:
            return "".join(_LATEX.get(char, char) for char in printable(text))

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(escaped, cells)) + r" \\"

        span = rf"\multicolumn{{{len(self.header)}}}{{p{{0.9\linewidth}}}}"
        columns = "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)
        body = [line(self.header), r"\midrule", *map(line, self.rows)]
        lines = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            *(rf"{span}{{\footnotesize {escaped(note)}}} \\" for note in self.notes),
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"


def with_interval(value: float, interval: Interval, *, percent: bool = False) -> str:
    half = (interval[1] - interval[0]) / 2
    if percent:
        digits = 2 if abs(value) < 1 else 0
        return f"{100 * value:.{digits}f}% ±{100 * half:.{digits}f}"
    shown = f"{value:#.4g}".rstrip(".")
    if "e" in shown:
        return f"{shown} ±{half:.0e}"
    return f"{shown} ±{half:.{len(shown.partition('.')[2])}f}"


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
