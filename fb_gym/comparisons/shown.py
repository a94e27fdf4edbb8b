"""How a comparison shows itself: in a terminal, in a notebook, and as files."""

from abc import ABC, abstractmethod
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from fb_gym import checks, storage
from fb_gym.presentation.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"


class Shown(ABC):
    """A result that prints as its table, to which a notebook adds its picture."""

    _ALT: ClassVar[str]
    """What the picture shows."""

    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def picture(self) -> "Figure": ...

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
        from fb_gym.presentation import plots

        return f'{self.table().html()}\n<img alt="{self._ALT}" src="{plots.data_url(self._png)}">'

    def _repr_png_(self) -> bytes:
        return self._png

    @cached_property
    def _png(self) -> bytes:
        from fb_gym.presentation import plots

        return plots.image(self.picture())
