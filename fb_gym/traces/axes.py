"""What the data say about their axes: which is time, and which look like subcarriers.

Along time and along subcarriers, neighbours share their direction. Along antennas and independent
sequences they do not. Only along time does a card's common phase jump at random.
"""

from dataclasses import dataclass

import numpy as np

from fb_gym.traces import motion
from fb_gym.traces.cleaning import padded_antennas
from fb_gym.traces.layout import MAX_ANTENNAS, MIN_SLOTS
from fb_gym.traces.variables import as_numbers, joined

_SMOOTH = 0.6  # of the error between unrelated directions
_SMALL_ARRAY = 8  # antennas
_SUBCARRIER_COUNTS = {30, 48, 52, 53, 56, 57, 64, 72, 76, 114, 117, 128, 234, 242, 245, 256}
_SIONNA = ["stream", "stream", "stream", "stream", "antenna", "time", "stream"]


@dataclass(frozen=True)
class Axis:
    """One axis of an array.

    ``error`` is δ between neighbours as a share of that between unrelated directions. ``filled``
    counts the entries that are not padding.
    """

    length: int
    filled: int
    error: float
    random_phase: bool

    @property
    def smooth(self) -> bool:
        return self.length >= MIN_SLOTS and self.error < _SMOOTH

    def __str__(self) -> str:
        if self.length < MIN_SLOTS:
            look = "short, as antennas are" if self.length > 1 else "a single entry"
        elif not self.smooth:
            look = "neighbours are unrelated, as antennas and independent sequences are"
        elif self.random_phase:
            look = "neighbours are alike but for a random phase, as packets are"
        else:
            look = "neighbours are alike, as in time or across subcarriers"
        return look + f"; only {self.filled} not zero" * (self.filled < self.length)


def survey(array: np.ndarray) -> list[Axis]:
    """The evidence about each axis of a complex array."""
    heard = np.isfinite(array) & (array != 0)
    longest = int(np.argmax(array.shape))
    filled = list(array.shape)
    if not heard.all():
        for axis in set(range(array.ndim)) - {longest}:
            by_row = heard.any(axis=tuple(set(range(array.ndim)) - {axis, longest}))
            filled[axis] = int((~padded_antennas(by_row if longest < axis else by_row.T)).sum())
    return [
        Axis(array.shape[axis], filled[axis], *_neighbours(array, axis, filled))
        for axis in range(array.ndim)
    ]


def _neighbours(array: np.ndarray, axis: int, filled: list[int]) -> tuple[float, bool]:
    others = sorted(
        (a for a in range(array.ndim) if a != axis and filled[a] > 1), key=filled.__getitem__
    )
    if array.shape[axis] < MIN_SLOTS or not others:
        return 1.0, False
    # Pairs of neighbours at random places, each a short vector along the shortest other axis.
    source = np.random.default_rng(0)
    where = [source.integers(n - (a == axis), size=(2048, 1)) for a, n in enumerate(array.shape)]
    where[others[0]] = np.arange(min(array.shape[others[0]], _SMALL_ARRAY))[None]
    first = motion.directions(array[tuple(where)])
    where[axis] = where[axis] + 1
    second = motion.directions(array[tuple(where)])
    unrelated = motion.chance(min(filled[others[0]], _SMALL_ARRAY))
    error = float(motion.mean(motion.error(first, second))) / unrelated
    # Magnitudes are alike even where the phase between antennas jumps.
    steps, spread = (((abs(first) - abs(b)) ** 2).mean(axis=1) for b in (second, second[::-1]))
    if (known := ~np.isnan(steps + spread)).any() and (usual := np.median(spread[known])) > 0.005:
        error = min(error, float(3 * np.median(steps[known]) / usual))
    return error, bool(abs(motion.mean(np.vecdot(first, second))) < 0.3)


def guess(axes: list[Axis], matlab: bool = False) -> list[str] | None:
    """The likeliest names for the axes, or ``None`` if no naming makes a trace."""
    numbers = range(len(axes))
    if len(axes) == len(_SIONNA) and axes[4].filled > 1 and axes[5].length >= MIN_SLOTS:
        return list(_SIONNA)

    def as_time(n: int) -> tuple[bool, bool, bool, int]:
        axis = axes[n]
        packets = axis.smooth and axis.random_phase
        return axis.smooth, packets, axis.length not in _SUBCARRIER_COUNTS, axis.length

    def as_antennas(n: int) -> tuple[bool, bool, int]:
        axis, small = axes[n], axes[n].length <= _SMALL_ARRAY
        # Of two small axes the later is the transmitter's, except in the Intel tool's MATLAB cells.
        first = matlab and axes[-1].length == 30
        return small, not axis.smooth, (-n if first else n) if small else -axis.length

    time = max((n for n in numbers if axes[n].length >= MIN_SLOTS), key=as_time, default=None)
    arrays = (
        n for n in numbers if n != time and 1 < axes[n].filled <= axes[n].length <= MAX_ANTENNAS
    )
    antenna = max(arrays, key=as_antennas, default=None)
    if time is None or antenna is None:
        return None
    return ["time" if n == time else "antenna" if n == antenna else "stream" for n in numbers]


def suggest(array: np.ndarray, matlab: bool = False) -> str | None:
    """A value of ``axes`` that reads ``array`` as it was saved, if there is one."""
    array, parts = as_numbers(array), None
    if array.dtype.kind != "c":
        if 2 not in array.shape or array.ndim < 3:
            return None
        parts = array.ndim - 1 if array.shape[-1] == 2 else array.shape.index(2)
        array = joined(*np.moveaxis(array, parts, 0))
    names = guess(survey(array), matlab)
    if names and parts is not None:
        names.insert(parts, "complex")
    return ",".join(names) if names else None


def doubt(axes: list[Axis], names: list[str], chosen: bool) -> str | None:
    """Why the data speak against ``names``. Names that a user has ``chosen`` need more evidence."""
    likely = guess(axes)
    if likely is None:
        return None
    time, antenna = (axes[names.index(name)] for name in ("time", "antenna"))
    other_time, other_antenna = (axes[likely.index(name)] for name in ("time", "antenna"))
    if other_time is not time and other_time.smooth:
        longer = other_time.length > time.length >= min(_SUBCARRIER_COUNTS)
        by_phase = other_time.random_phase and not time.random_phase
        if not time.smooth or by_phase or (longer and not chosen and not time.random_phase):
            return (
                f"axis {likely.index('time')} ({other_time.length} long) looks more like time "
                f"than axis {names.index('time')} ({time.length} long) does"
            )
    if other_antenna is not antenna and antenna.length > _SMALL_ARRAY >= other_antenna.length:
        like_subcarriers = antenna.length in _SUBCARRIER_COUNTS - {64}
        if (like_subcarriers and antenna.smooth) or (
            not chosen and (like_subcarriers or antenna.smooth)
        ):
            return (
                f"the {antenna.length} antennas look like subcarriers, and axis "
                f"{likely.index('antenna')} ({other_antenna.length} long) like the antennas"
            )
    return None


def instead_of_padding(axes: list[Axis], names: list[str]) -> list[str] | None:
    """Names that take the other end's array, if the antenna axis is one antenna and padding."""
    antenna = names.index("antenna")
    arrays = [
        n
        for n, axis in enumerate(axes)
        if names[n] != "time" and 1 < axis.filled <= axis.length <= _SMALL_ARRAY
    ]
    if not 1 == axes[antenna].filled < axes[antenna].length or not arrays:
        return None
    nearest = min(arrays, key=lambda n: abs(n - antenna))
    swapped = {antenna: "stream", nearest: "antenna"}
    return [swapped.get(n, name) for n, name in enumerate(names)]
