"""Text and picture frames of a receiver's recent gain, error and feedback events."""

from collections import deque

import numpy as np
from gymnasium.error import ResetNeeded

from fb_gym.channel.stages import BITS, ERROR, GAIN
from fb_gym.simulation.links import Links

WINDOW = 100
"""Slots that a picture shows."""

_TEXT_WINDOW = 40


class SlotLog:
    """The latest slots of one receiver. Recording is a small copy; drawing waits for ``render``."""

    def __init__(self, links: Links, row: int = 0) -> None:
        self._links, self._row = links, row
        self._tables: deque[np.ndarray] = deque(maxlen=WINDOW + 1)
        self._slot = 0

    def start(self) -> None:
        self._tables.clear()
        self._slot = -1
        self.record()

    def record(self) -> None:
        self._tables.append(self._links.table[:, self._row].copy())
        self._slot += 1

    def render(self, mode: str | None) -> str | np.ndarray:
        if not self._tables:
            raise ResetNeeded("call reset() before render()")
        tables = np.stack(self._tables)
        # A table holds the bits of the slot before the one whose gain and error it holds.
        series = tables[:, GAIN], tables[:, ERROR], tables[1:, BITS]
        return self._text(*series) if mode == "ansi" else self._picture(*series)

    def _text(self, gain: np.ndarray, error: np.ndarray, bits: np.ndarray) -> str:
        lines = [f"slot {self._slot}"]
        for link in range(gain.shape[1]):
            events = "".join("|" if size else "." for size in bits[-_TEXT_WINDOW:, link])
            sent = f"sent {bits[-1, link]:g} bits" if bits[-1:, link].any() else "no feedback"
            lines.append(
                f"link {link + 1}  gain {gain[-1, link]:7.3f}  error {error[-1, link]:.2e}  "
                f"[{events:>{_TEXT_WINDOW}}] {sent}"
            )
        return "\n".join(lines) + "\n"

    def _picture(self, gain: np.ndarray, error: np.ndarray, bits: np.ndarray) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.8), dpi=100)
        figure.subplots_adjust(left=0.12, right=0.97, top=0.92, bottom=0.1)
        top, middle, bottom = figure.subplots(3, sharex=True)
        slots = np.arange(self._slot - len(gain) + 1, self._slot + 1)
        for link in range(gain.shape[1]):
            colour, sent = f"C{link % 10}", bits[:, link] > 0
            line = {"color": colour, "marker": "o", "markersize": 4, "markevery": [-1]}
            top.plot(slots, gain[:, link], label=f"link {link + 1}", **line)
            middle.plot(slots, np.maximum(error[:, link], 1e-12), **line)
            bottom.vlines(slots[:-1][sent], 0, bits[sent, link], color=colour)
        scenario = self._links.scenario
        top.set(ylabel="gain g", ylim=(0, max(2 * scenario.antennas, 1.1 * gain.max())))
        top.set_title(f"slot {self._slot}", loc="left")
        floor = 10 ** np.floor(np.log10(np.clip(error.min(), 1e-12, 1e-3)))
        middle.set(ylabel="error δ", yscale="log", ylim=(floor, 1.5))
        bottom.set(ylabel="bits sent", ylim=(0, 1.05 * max(*scenario.bits, 1)), xlabel="slot")
        bottom.set_xlim(slots[0] - 1, slots[0] + WINDOW + 1)
        if 1 < gain.shape[1] <= 4:
            figure.legend(loc="upper right", ncols=4, frameon=False, fontsize="small")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()
