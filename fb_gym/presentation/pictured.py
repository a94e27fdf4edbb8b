"""How a notebook shows a result that has a picture."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Pictured(ABC):
    """A result whose picture is drawn once, when it is first shown."""

    @abstractmethod
    def picture(self) -> "Figure": ...

    def _image_tag(self, alt: str) -> str:
        from fb_gym.presentation import plots

        return f'<img alt="{alt}" src="{plots.data_url(self._png)}">'

    def _repr_png_(self) -> bytes:
        return self._png

    @cached_property
    def _png(self) -> bytes:
        from fb_gym.presentation import plots

        return plots.image(self.picture())
