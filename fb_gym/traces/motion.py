"""How far a channel's direction moves, measured on a sample so that long recordings cost little."""

import numpy as np

SAMPLE = 2**16
"""About how many values a measurement looks at."""


def spaced(count: int, most: int) -> np.ndarray:
    """At most ``most`` indices below ``count``, spread evenly and in step with no period."""
    if count <= most:
        return np.arange(count)
    jitter = np.arange(most) * 0.6180339887 % 1
    return np.unique(((np.arange(most) + jitter) * count / most).astype(np.intp))


def chunks(array: np.ndarray) -> list[slice]:
    """Runs of rows that fit the cache. Working through them needs no second whole array."""
    rows = max(16, SAMPLE // array[0].size)
    return [slice(start, start + rows) for start in range(0, len(array), rows)]


def directions(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors along the last axis, whatever the units. NaN where there is no direction."""
    with np.errstate(all="ignore"):
        scaled = vectors / abs(vectors).max(axis=-1, keepdims=True)
        return np.asarray(scaled / np.linalg.norm(scaled, axis=-1, keepdims=True))


def error(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """δ between vectors along the last axis: 0 for one direction, whatever its phase."""
    alignment = abs(np.vecdot(directions(first), directions(second))) ** 2
    return np.asarray(np.maximum(1 - alignment, 0))


def projectors(vectors: np.ndarray) -> np.ndarray:
    """u·uᴴ for the direction u of each vector's first four antennas, along one last axis.

    Unlike a vector it has no common phase, so it can be averaged and subtracted. The inner product
    of two is 1 - δ.
    """
    unit = np.nan_to_num(directions(vectors[..., :4]))
    return np.asarray(unit[..., None] * unit[..., None, :].conj()).reshape(*unit.shape[:-1], -1)


def chance(antennas: int) -> float:
    """The mean δ between unrelated directions."""
    return 1 - 1 / antennas


def mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The mean of the values that are not NaN, and 0 where there are none."""
    known = ~np.isnan(values)
    return np.asarray(values.sum(axis, where=known) / np.maximum(known.sum(axis), 1))


def errors_at(trace: np.ndarray, lag: int) -> np.ndarray:
    """δ between slots that lie ``lag`` apart: (a sample of slots, streams)."""
    slots = spaced(len(trace) - lag, max(64, SAMPLE // trace[0].size))
    return error(trace[slots], trace[slots + lag])


def steps(trace: np.ndarray) -> np.ndarray:
    """A sample of slots and the ones after them, (2, slots, streams, antennas), with 0 for NaN."""
    streams = spaced(trace.shape[1], max(32, 2048 // len(trace)))
    slots = spaced(len(trace) - 1, max(64, SAMPLE // 4 // (len(streams) * trace.shape[2])))
    pairs = trace[np.stack([slots, slots + 1])[..., None], streams]
    return np.where(np.isfinite(pairs), pairs, 0)


def error_at(trace: np.ndarray, lag: int) -> float:
    """The mean δ between slots that lie ``lag`` apart."""
    return float(mean(errors_at(trace[:, :: 1 + trace[0].size * 64 // SAMPLE], lag)))


def distant_streams_are_alike(trace: np.ndarray) -> bool:
    """Whether streams a sixteenth of the trace apart, or further, share their direction.

    Subcarriers of one link do, and independent sequences do not.
    """
    _, streams, antennas = trace.shape
    # One FFT gives the projectors' mean inner product at every distance.
    spectra = np.fft.fft(projectors(trace[len(trace) // 2]), 2 * streams, axis=0)
    spectrum = (abs(spectra) ** 2).sum(axis=1)
    distances = np.arange(max(1, streams // 16), streams // 2 + 1)
    alignment = np.fft.ifft(spectrum).real[distances] / (streams - distances)
    return bool((1 - alignment).min() < 0.5 * chance(min(antennas, 4)))


def aligned(vectors: np.ndarray, model: np.ndarray) -> np.ndarray:
    """``vectors``, each with the common phase that brings it nearest to its ``model``."""
    product = np.vecdot(directions(vectors), directions(model))
    return np.asarray(vectors * np.exp(1j * np.angle(product))[..., None])


def between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The vectors a ``share`` of the way from ``first`` to ``second``, whatever their phases."""
    return np.asarray((1 - share) * first + share * aligned(second, first))
