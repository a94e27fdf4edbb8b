"""Text and picture frames of a receiver's recent gain, error, feedback events and queue."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from fb_gym.channel.fading import fading_of
from fb_gym.channel.stages import BITS, ERROR, GAIN
from fb_gym.simulation.contexts import ContextLinks
from fb_gym.simulation.links import Links
from fb_gym.simulation.queue import QueueLinks

WINDOW = 100
"""Slots that a picture shows."""

_TEXT_WINDOW = 40  # slots of feedback events in a line of text
_INCHES, _DPI = (6.4, 4.8), 100  # fixed, because a video needs frames of one size
_ERROR_FLOORS = (1e-12, 1e-3)  # the axis of δ starts at a power of ten between these
_MOST_LABELS = 4  # a legend for more links than this would not fit


class _Series(NamedTuple):
    """The slots that a frame shows."""

    gain: np.ndarray
    """(slots + 1, links), ending with the slot about to be played."""
    error: np.ndarray
    bits: np.ndarray
    """(slots, links), of the slots that have been played."""


class SlotLog:
    """The latest slots of the receiver in ``row`` of ``links``.

    Recording is a small copy. Drawing, and importing matplotlib, wait for ``render``.
    """

    def __init__(self, links: Links, row: int = 0) -> None:
        self._links, self._row = links, row
        self._tables: deque[np.ndarray] = deque(maxlen=WINDOW + 1)
        self._queue: deque[int] = deque(maxlen=WINDOW + 1)
        self._slot = 0

    def start(self) -> None:
        """Forget the past, and note the first slot of an episode."""
        self._tables.clear()
        self._queue.clear()
        self._slot = -1
        self.record()

    def record(self) -> None:
        """Note the slot that the links have moved on to."""
        self._tables.append(self._links.table[:, self._row].copy())
        if isinstance(self._links, QueueLinks):
            self._queue.append(self._links.queue.item(self._row))
        self._slot += 1

    def render(self, mode: str | None) -> str | np.ndarray:
        """Lines of text for the ``mode`` "ansi", and otherwise a uint8 picture (480, 640, 3)."""
        if not self._tables:
            raise ResetNeeded("call reset() before render()")
        tables = np.stack(self._tables)
        # A table holds the bits of the slot before the one whose gain and error it holds.
        series = _Series(tables[:, GAIN], tables[:, ERROR], tables[1:, BITS])
        return self._text(series) if mode == "ansi" else self._picture(series)

    def _title(self) -> str:
        links, parts = self._links, [f"slot {self._slot}"]
        if isinstance(links, ContextLinks):
            context = links.contexts[links.context[self._row]]
            parts += [f"doppler {context.doppler:g}", f"bit price {context.bit_price:g}"]
        if self._queue:
            parts.append(f"{self._queue[-1]} waiting")
        return ", ".join(parts)

    def _text(self, series: _Series) -> str:
        gain, error, bits = series
        lines = [self._title()]
        for link in range(gain.shape[1]):
            events = "".join("|" if size else "." for size in bits[-_TEXT_WINDOW:, link])
            sent = f"sent {bits[-1, link]:g} bits" if bits[-1:, link].any() else "no feedback"
            lines.append(
                f"link {link + 1}  gain {gain[-1, link]:7.3f}  error {error[-1, link]:.2e}  "
                f"[{events:>{_TEXT_WINDOW}}] {sent}"
            )
        return "\n".join(lines) + "\n"

    def _picture(self, series: _Series) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=_INCHES, dpi=_DPI)
        figure.subplots_adjust(left=0.12, right=0.97, top=0.92, bottom=0.1)
        panels = figure.subplots(3 + bool(self._queue), sharex=True)
        slots = np.arange(self._slot - len(series.bits), self._slot + 1)
        self._draw_links(panels[:3], slots, series)
        if isinstance(self._links, QueueLinks):
            panels[3].step(slots, self._queue, where="post", color="C3")
            panels[3].set(ylabel="packets", ylim=(0, 1.05 * self._links.traffic.buffer))
        panels[0].set_title(self._title(), loc="left")
        panels[-1].set(xlabel="slot", xlim=(slots[0] - 1, slots[0] + WINDOW + 1))
        if 1 < series.gain.shape[1] <= _MOST_LABELS:
            figure.legend(loc="upper right", ncols=_MOST_LABELS, frameon=False, fontsize="small")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def _draw_links(self, panels: Any, slots: np.ndarray, series: _Series) -> None:
        """Draw the gain, the error and the bits, each in one of the three ``panels``."""
        (top, middle, bottom), (gain, error, bits) = panels, series
        error = np.maximum(error, _ERROR_FLOORS[0])
        for link in range(gain.shape[1]):
            colour, sent = f"C{link % 10}", bits[:, link] > 0
            line = {"color": colour, "marker": "o", "markersize": 4, "markevery": [-1]}
            top.plot(slots, gain[:, link], label=f"link {link + 1}", **line)
            middle.plot(slots, error[:, link], **line)
            bottom.vlines(slots[:-1][sent], 0, bits[sent, link], color=colour)
        scenario = self._links.scenario
        # The axes leave room for the usual values, so that they seldom jump between frames.
        top.set(ylabel="gain g", ylim=(0, max(2 * fading_of(scenario).mean_gain, 1.1 * gain.max())))
        floor = 10 ** np.floor(np.log10(np.clip(error.min(), *_ERROR_FLOORS)))
        middle.set(ylabel="error δ", yscale="log", ylim=(floor, 1.5))
        bottom.set(ylabel="bits sent", ylim=(0, 1.05 * max(*scenario.bits, 1)))
