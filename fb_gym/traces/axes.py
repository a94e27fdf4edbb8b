"""What the data say about their axes: which can be time, the antennas, or subcarriers.

Along time and along subcarriers, neighbours share their direction. Along antennas and independent
sequences they mostly do not. Where that leaves several readings, all are offered, and the user
chooses.
"""

from dataclasses import dataclass

import numpy as np

from fb_gym.traces import motion
from fb_gym.traces.cleaning import padded_antennas
from fb_gym.traces.layout import MAX_ANTENNAS, MIN_SLOTS
from fb_gym.traces.outliers import LONG
from fb_gym.traces.variables import as_numbers, joined

_ALIKE = 0.6  # the most error between alike neighbours, as a share of that between unrelated ones
_DRIFTING = 0.7  # the most error between neighbours, as a share of that between distant entries
_TOGETHER = 0.3  # the least correlation between the motions of neighbouring subcarriers
_FEWEST_MEASURED = 4  # entries of an axis
_PAIRS = 2048  # of neighbours, which a measurement samples
_SMALL_ARRAY = 8  # antennas
_ARRAY_SIZES = {12, 16, 24, 32, 64}  # of the larger arrays that are built
_SUBCARRIER_COUNTS = {30, 48, 52, 53, 56, 57, 64, 72, 76, 114, 117, 128, 234, 242, 245, 256}
_FEWEST_SUBCARRIERS = min(_SUBCARRIER_COUNTS)
_SUBCARRIER_NAMES = {"band", "subband", "subcarrier", "carrier", "tone", "frequency"}
_ONE_SIDED = (0.6, 3.0)  # the range of ``Axis.offset``. Above it, the phase is a mere ramp
_SIONNA = ["stream", "stream", "stream", "stream", "antenna", "time", "stream"]
_MOST_READINGS = 6


@dataclass(frozen=True)
class Axis:
    """The evidence about one axis of an array.

    Attributes:
        number: its place in the array as it was saved.
        filled: how many of its entries are not padding.
        alike: whether neighbours share their direction.
        drifts: whether they also share it much better than distant entries do.
        random_phase: whether the common phase jumps between neighbours, as it does between packets.
        offset: the centre of the spectrum along the axis, over its width. Doppler shifts lie on
            both sides of zero and delays on one, so it is near 0 in time and near 1 in frequency.
    """

    number: int
    length: int
    filled: int
    alike: bool = False
    drifts: bool = False
    random_phase: bool = False
    offset: float = 0.0

    @property
    def smooth(self) -> bool:
        """Whether it can be the time of a channel that is worth feeding back."""
        return self.length >= MIN_SLOTS and self.alike

    @property
    def like_subcarriers(self) -> bool:
        """Whether it is too much like a band's subcarriers to pass for antennas."""
        if self.length in _ARRAY_SIZES:
            return self.smooth and self.filled < self.length  # guard bands are null
        return self.length in _SUBCARRIER_COUNTS or (self.length > _SMALL_ARRAY and self.drifts)

    def more_like_time(self, other: "Axis") -> bool:
        """Whether the data show that this axis is time rather than ``other``."""
        if not self.smooth or not other.smooth:
            return self.smooth
        if self.random_phase or other.random_phase:
            return not other.random_phase
        return _ONE_SIDED[0] < other.offset < _ONE_SIDED[1] and self.offset < other.offset / 2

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


def survey(array: np.ndarray, parts: int | None = None) -> list[Axis]:
    """The evidence about each axis of a complex array, whose ``parts`` were saved on that axis."""
    heard = np.isfinite(array) & array.astype(bool)
    longest = int(np.argmax(array.shape))
    filled = list(array.shape)
    if not heard.all():
        for axis in set(range(array.ndim)) - {longest}:
            by_row = heard.any(axis=tuple(set(range(array.ndim)) - {axis, longest}))
            filled[axis] = int((~padded_antennas(by_row if longest < axis else by_row.T)).sum())
    numbers = [number for number in range(array.ndim + 1) if number != parts]
    return [_measured(array, axis, numbers[axis], filled) for axis in range(array.ndim)]


def readings(axes: list[Axis], matlab: bool = False) -> list[list[str]]:
    """The likely names for the axes, likeliest first. A single one means that there is no doubt."""
    times = _times(axes)
    found = [_names(axes, t, array) for t in times for array in _arrays(axes, t, matlab)]
    if len(axes) == len(_SIONNA) and _SIONNA in found:
        customary = _SIONNA
    elif not matlab and len(axes) == 4 and axes[0].length == max(axis.length for axis in axes):
        customary = _names(axes, axes[0], [axes[-1]])
    else:
        customary = None
    if customary in found:
        # A customary order stands, unless another axis could be time or the array.
        array = axes[customary.index("antenna")]
        rivals = [rival for rival, *_ in _arrays(axes, times[0], matlab)]
        largest = array.length >= min(_SMALL_ARRAY, max(rival.length for rival in rivals))
        stands = len(times) == 1 and largest
        if customary is not _SIONNA and _may_be_subcarriers(axes, times[0], array, chosen=False):
            stands = False
        found.remove(customary)
        found = [customary] if stands else [customary, *found]
    return found[:_MOST_READINGS]


def suggestions(array: np.ndarray, matlab: bool = False) -> list[str]:
    """The likely values of ``axes`` for ``array`` as it was saved, as ``readings`` ranks them."""
    array, parts = as_numbers(array), None
    if array.dtype.kind != "c":
        if 2 not in array.shape or array.ndim < 3:
            return []
        parts = array.ndim - 1 if array.shape[-1] == 2 else array.shape.index(2)
        array = joined(*np.moveaxis(array, parts, 0))
    found = readings(survey(array), matlab)
    if parts is not None:
        found = [[*names[:parts], "complex", *names[parts:]] for names in found]
    return [",".join(names) for names in found]


def doubt(axes: list[Axis], names: list[str], chosen: bool) -> str | None:
    """Why the data speak against ``names``. Names that a user has ``chosen`` need more evidence."""
    time, antennas = axes[names.index("time")], axes[names.index("antenna")]
    found = [rival] if (rival := rival_for_time(axes, time, chosen)) else []
    if _may_be_subcarriers(axes, time, antennas, chosen):
        found.append(f"the {antennas.length} antennas look like subcarriers")
    return ", and ".join(found) or None


def rival_for_time(axes: list[Axis], time: Axis, chosen: bool) -> str | None:
    """The words for another axis that the data make as likely to be time, or more so."""
    for other in axes:
        if other is time or not other.smooth or (time.smooth and not other.drifts):
            continue
        certain = not time.smooth or (other.random_phase and not time.random_phase)
        if certain and other.length < min(time.length, _FEWEST_SUBCARRIERS):
            continue  # a few streams may be alike, where the channel fades too fast for slots to be
        rival, taken = (f"axis {axis.number} ({axis.length} long)" for axis in (other, time))
        if certain or (not chosen and other.more_like_time(time)):
            return f"{rival} looks more like time than {taken} does"
        usable = other.length >= min(time.length, LONG) and time.length >= _FEWEST_SUBCARRIERS
        if not chosen and usable and not time.more_like_time(other):
            return f"{rival} could be time as well as {taken}"
    return None


def _may_be_subcarriers(axes: list[Axis], time: Axis, antennas: Axis, chosen: bool) -> bool:
    """Whether the axis that is taken for the ``antennas`` could well be a band.

    A large array with a narrow spread of angles is as smooth as a band. So it is in doubt if
    another axis could be the array, and only then.
    """
    if chosen:
        many = antennas.length >= _FEWEST_SUBCARRIERS
        return antennas.like_subcarriers and antennas.smooth and many
    beside_array = any(
        1 < axis.filled <= _SMALL_ARRAY or axis.length in _ARRAY_SIZES
        for axis in axes
        if axis not in (time, antennas)
    )
    alone = len(axes) == 2 and antennas.length == MAX_ANTENNAS
    smooth_and_large = antennas.drifts and antennas.length > _SMALL_ARRAY
    return antennas.like_subcarriers or (smooth_and_large and (beside_array or alone))


def subcarrier_axis(array: np.ndarray, axes: list[Axis], names: list[str]) -> int | None:
    """The place of the streams' axis that is named as subcarriers, or moves as one as they do."""
    streams = [n for n, name in enumerate(names) if name not in ("time", "antenna", "independent")]
    named = [n for n in streams if names[n].removesuffix("s") in _SUBCARRIER_NAMES]
    found = named or [n for n in streams if axes[n].alike and _moves_together(array, names, n)]
    return max(found, key=lambda n: axes[n].length, default=None)


def instead_of_padding(axes: list[Axis], names: list[str]) -> list[str] | None:
    """Names that take the other end's array, if the antenna axis is one antenna and padding."""
    antenna = names.index("antenna")
    arrays = [
        n
        for n, axis in enumerate(axes)
        if names[n] != "time" and 1 < axis.filled <= axis.length <= _SMALL_ARRAY
    ]
    if names.count("antenna") > 1 or not 1 == axes[antenna].filled < axes[antenna].length:
        return None
    if not arrays:
        return None
    nearest = min(arrays, key=lambda n: abs(n - antenna))
    swapped = {antenna: "stream", nearest: "antenna"}
    return [swapped.get(n, name) for n, name in enumerate(names)]


def _times(axes: list[Axis]) -> list[Axis]:
    """The axes that the data do not rule out as time, likeliest first."""
    long = [axis for axis in axes if axis.length >= MIN_SLOTS]
    left = [axis for axis in long if not any(other.more_like_time(axis) for other in long)]
    # The spectrum is only a hint: it does not make time of a short axis without a question.
    if left and not left[0].random_phase:
        longest = max(axis.length for axis in left)
        hinted = [axis for axis in long if axis.smooth and axis.length > longest]
    else:
        hinted = []
    left.sort(key=lambda axis: (axis.length in _SUBCARRIER_COUNTS, -axis.length))
    return left + hinted


def _arrays(axes: list[Axis], time: Axis, matlab: bool) -> list[list[Axis]]:
    """The sets of axes that can be the antennas beside ``time``, likeliest first."""
    fitting = [a for a in axes if a is not time and 1 < a.filled <= a.length <= MAX_ANTENNAS]
    likely = [axis for axis in fitting if not (axis.like_subcarriers and axis.smooth)] or fitting
    # Of two small axes the later is the transmitter's, except in the Intel tool's MATLAB cells.
    order = 1 if matlab and axes[-1].length == 30 else -1
    small = [axis for axis in likely if axis.length <= _SMALL_ARRAY]
    large = [axis for axis in likely if axis.length > _SMALL_ARRAY]
    arrays = [[axis] for axis in small[::order] + sorted(large, key=lambda axis: axis.length)]
    if len(small) > 2 and np.prod([axis.length for axis in small]) <= MAX_ANTENNAS:
        arrays.append(small)  # rows, columns and polarisations
    return arrays


def _names(axes: list[Axis], time: Axis, array: list[Axis]) -> list[str]:
    return ["time" if axis is time else "antenna" if axis in array else "stream" for axis in axes]


def _sampled(shape: tuple[int, ...], axis: int, across: int) -> list[np.ndarray]:
    """An index of short vectors along ``across``, at random places that have a next on ``axis``."""
    source = np.random.default_rng(0)
    where = [source.integers(n - (a == axis), size=(_PAIRS, 1)) for a, n in enumerate(shape)]
    where[across] = np.arange(min(shape[across], _SMALL_ARRAY))[None]
    return where


def _measured(array: np.ndarray, axis: int, number: int, filled: list[int]) -> Axis:
    """Compare entries of ``axis`` at random places, as short vectors along another axis."""
    length = array.shape[axis]
    others = [other for other in range(array.ndim) if other != axis and filled[other] > 1]
    if length < _FEWEST_MEASURED or not others:
        return Axis(number, length, filled[axis])
    across = min(others, key=filled.__getitem__)
    where = _sampled(array.shape, axis, across)
    here, beside, distant = (
        array[(*where[:axis], (where[axis] + shift) % length, *where[axis + 1 :])].astype(complex)
        for shift in (0, 1, length // 2)
    )
    first, second = motion.directions(here), motion.directions(beside)
    near, far = (float(motion.mean(motion.error(here, there))) for there in (beside, distant))
    error = by_direction = near / motion.chance(min(filled[across], _SMALL_ARRAY))
    # Magnitudes are alike even where the phase between antennas jumps.
    steps, spread = (((abs(first) - abs(b)) ** 2).mean(axis=1) for b in (second, second[::-1]))
    if (known := ~np.isnan(steps + spread)).any() and (usual := np.median(spread[known])) > 0.005:
        error = min(error, float(3 * np.median(steps[known]) / usual))
    alike = error < _ALIKE
    random_phase = bool(abs(motion.mean(np.vecdot(first, second))) < 0.3)
    drifts = alike and (near < _DRIFTING * far or by_direction >= _ALIKE)
    return Axis(number, length, filled[axis], alike, drifts, random_phase, _offset(here, beside))


def _moves_together(array: np.ndarray, names: list[str], axis: int) -> bool:
    """Whether neighbours along ``axis`` turn the same way at the same time.

    Independent streams do not, even if they share a line of sight.
    """
    time, where = names.index("time"), _sampled(array.shape, axis, names.index("antenna"))

    def projectors(later: int, further: int) -> np.ndarray:
        """Those of the sampled vectors, some slots later and some entries further."""
        place = list(where)
        place[time] = (place[time] + later) % array.shape[time]
        place[axis] = place[axis] + further
        return motion.projectors(array[tuple(place)].astype(complex)).ravel()

    lag = max(1, array.shape[time] // 8)
    own, neighbours = (projectors(lag, further) - projectors(0, further) for further in (0, 1))
    shared = np.vdot(own, neighbours).real
    return bool(shared > _TOGETHER * np.linalg.norm(own) * np.linalg.norm(neighbours))


def _offset(here: np.ndarray, beside: np.ndarray) -> float:
    """A spectrum's centre over its width, both from the correlation between neighbours."""
    pairs = np.stack([here.ravel(), beside.ravel()])
    first, second = motion.directions(pairs[:, np.isfinite(pairs).all(axis=0)] + 0j)
    correlation = np.nan_to_num(np.vecdot(first, second))
    return float(abs(np.angle(correlation)) / np.sqrt(2 * max(1 - abs(correlation), 1e-12)))
