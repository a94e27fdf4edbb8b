"""What the single and the vector envs are both built on: links, a view of them, and a tap."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fb_gym.channel import draws
from fb_gym.envs import interface, views
from fb_gym.envs.tap import Tap
from fb_gym.simulation.links import Links


class LinkHolder:
    """Owns a batch of links. While an agent is scored, a ``Tap`` drives and records them."""

    _multi: ClassVar[bool] = False
    _view: ClassVar[views.View] = views.STATE
    _links: Links
    _tap: Tap | None = None
    _seeded = False
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that the episodes' channels come from. A new one settles the next ones."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, source: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = source, -1
        if self._seeded:
            self._links.seed(draws.keys(source, self._links.batch))

    def _visit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run ``function`` on this env. Vector envs pass a method's call on to their workers."""
        return function(self, *arguments)

    def _start(self, rows: np.ndarray, options: dict[str, Any] | None) -> np.ndarray:
        if self._tap:
            return self._tap.start(rows)
        return interface.start_episodes(self._links, rows, options)
