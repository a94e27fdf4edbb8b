"""The files of a comparison: its record, its table, its picture and one self-contained page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fb_gym import storage
from fb_gym.comparisons.shown import PAGE
from fb_gym.presentation import pages
from fb_gym.presentation.tables import Table, to_csv


def write_files(
    folder: Path,
    kind: str,
    record: dict[str, Any],
    table: Table,
    images: Mapping[str, bytes],
    *,
    template: str,
    settings: Mapping[str, Any],
) -> None:
    """Write them all into ``folder``.

    Args:
        folder: one that is held.
        kind: the record's format, and the name of its file.
        record: has the ``policies``, the ``captions`` and the ``seed``.
        table: with the warnings as its notes.
        images: the page's PNG files, by name. The first also gets a file of its own.
        template: ``comparisons/report.html``, or one that extends it.
        settings: the scenario, as the page lists it.
    """
    storage.write_record(folder / f"{kind}.json", kind, record)
    storage.write_text(folder / "table.csv", to_csv(record["policies"]))
    storage.write_text(folder / "table.tex", table.latex())
    name, picture = next(iter(images.items()))
    storage.write_bytes(folder / f"{name}.png", picture)
    values = {"captions": record["captions"], "settings": {**settings, "seed": record["seed"]}}
    storage.write_text(folder / PAGE, pages.render(template, images, table=table, **values))
