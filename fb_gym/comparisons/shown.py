"""How a comparison shows itself: in a terminal, in a notebook, and as files."""

from abc import abstractmethod
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import ClassVar

from fb_gym import checks, storage
from fb_gym.doubts import Doubt
from fb_gym.presentation.pictured import Pictured
from fb_gym.presentation.tables import Table

PAGE = "report.html"


class Shown(Pictured):
    """A result that prints as its table, to which a notebook adds its picture."""

    _ALT: ClassVar[str]
    """What the picture shows."""

    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def _write(self, folder: Path) -> None:
        """Write its files into a ``folder`` that is held."""

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the command's files into ``folder``, and return the path of the HTML report."""
        with storage.output_folder(Path(folder), reuse=checks.flag("overwrite", overwrite)) as held:
            self._write(held)
        return held / PAGE

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return f"{self.table().html()}\n{self._image_tag(self._ALT)}"


def warning_lines(doubts: Iterable[Doubt]) -> list[str]:
    """For a page or a notebook. A command has printed them as they arose."""
    return [f"Warning: {doubt}." for doubt in doubts]
