"""Running a quantizer: as a stage of the simulation, or on its own for given directions."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.arrays import Arrays
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.model import is_ours, prefers_stage
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario
from fb_gym.user_code.signatures import Parameters

_LENGTH_TOLERANCE = 1e-2  # a network in half precision misses unit length by about 1e-3
_SAME_DIRECTION = 1e-9  # the largest error between two answers that are one
_PART = 256  # rows at a time, because a codebook's search takes memory for every row and codeword
_PROBES = 64  # directions whose reports show that a quantizer has changed
_KEPT_BYTES = 2**27  # of a recording's reports, which are worked out once if they fit


def unit(vectors: np.ndarray) -> np.ndarray:
    """``vectors`` at unit length along their last axis."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def random_directions(source: np.random.Generator, *shape: int) -> np.ndarray:
    """Isotropic unit vectors along the last axis of ``shape``."""
    return unit(source.normal(size=(*shape, 2)) @ [1, 1j])


class KeptReports(NamedTuple):
    """All the reports that a recording can give rise to."""

    sizes: np.ndarray
    """In rising order."""
    directions: np.ndarray
    """What each size gives for each vector of the recording, (sizes, slots, streams, L)."""

    def at(self, size: int, slots: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """The directions that ``size`` gives at these places, with an axis of L added."""
        return np.asarray(self.directions[self.sizes.searchsorted(size), slots, streams])


class Runner:
    """Runs ``model`` for ``scenario``, and checks all that it returns.

    A recording's reports are kept only if it is ``repeatable``, as samples have borne out.

    Attributes:
        shape: of one input: (L,), or (subbands, L) for a quantizer of the whole band.
        shares: how many such inputs share a report's bits.
    """

    def __init__(self, model: Quantizer, scenario: Scenario, repeatable: bool = False) -> None:
        self._model, self._scenario, self._repeatable = model, scenario, repeatable
        self._width = scenario.subbands if model.whole_band else 1
        self.shape = (self._width,) * model.whole_band + (scenario.antennas,)
        self.shares = scenario.subbands // self._width

    def stage(self) -> Stage:
        """It sets ``u`` from the estimate wherever a report has arrived."""
        if prefers_stage(self._model, "quantize"):
            return self._model.stage(self._scenario)
        sizes = [size for size in self._scenario.bits if size]
        # A function that fails its checks is refused before the first slot.
        ramp = np.arange(1, self._scenario.antennas + 1)
        trial = unit(np.exp(1j * np.outer([1, 2], ramp)) * ramp).repeat(self._width, axis=0)
        for size in sizes:
            self.quantize(trial.reshape(2, *self.shape), size / self.shares)
        kept = self.kept_reports()
        return Stage(self._report) if kept is None else Stage(_look_up, parameters=kept)

    def quantize(self, s: np.ndarray, bits: float) -> np.ndarray:
        """What the transmitter gets for the unit vectors ``s`` (n, *shape), from ``bits`` each."""
        generators = draws.keys(draws.generator(0, draws.Purpose.CODEBOOK, 0), len(s))
        if prefers_stage(self._model, "quantize"):
            return self._through_stage(s, bits, generators)
        parts = (slice(first, first + _PART) for first in range(0, len(s), _PART))
        return np.concatenate(
            [self._call(s[rows].copy(), bits, generators[rows]) for rows in parts]
        )

    @functools.cached_property
    def _is_random(self) -> bool:
        return "draws" in Parameters(self._model.quantize).names

    def _call(self, s: np.ndarray, bits: float, generators: np.ndarray) -> np.ndarray:
        name = functools.partial(spellings.spell, self._scenario.quantizer)
        if bits != int(bits) and not self._model.any_size:
            raise ValueError(
                f"the quantizer {name()} takes a whole number of bits for each subband, so each of "
                f"bits must be a multiple of subbands={self.shares}, got {bits * self.shares:g}"
            )
        size: Any = int(bits) if bits == int(bits) else bits
        more = {"draws": draws.Draws(generators)} if self._is_random else {}
        try:
            u = np.asarray(self._model.quantize(s, size, **more))
        except NotImplementedError as error:
            raise ValueError(f"{error}, and a quantizer needs that or a stage") from error
        if is_ours(self._model):
            return u
        if u.dtype.kind not in "iufc" or u.shape != s.shape:
            fault = f"{u.dtype} of shape {u.shape}"
        elif not np.isfinite(u).all():
            fault = "a NaN or infinite value"
        elif abs((lengths := np.linalg.norm(u, axis=-1).ravel()) - 1).max() > _LENGTH_TOLERANCE:
            fault = f"a vector of length {lengths[abs(lengths - 1).argmax()]:.4g}"
        else:
            return unit(u.astype(complex))
        raise ValueError(
            f"the quantizer {name()} must return unit vectors of the shape of s, {s.shape}, but "
            f"for {size} bits it returned {fault}"
        )

    def _report(self, batch: Batch, parameters: Nothing, state: Nothing) -> None:
        arrived, offer = batch.links.arrived.repeat(self.shares), self._scenario.bits
        estimate, u = (array.reshape(-1, *self.shape) for array in (batch.estimate, batch.u))
        generators = batch.report_draws[:: self._width]
        for size in set(arrived[arrived > 0].tolist()):
            if size not in offer and not self._model.any_size:
                raise ValueError(f"this quantizer has only bits={offer}, not {size:g}")
            rows = np.flatnonzero(arrived == size)
            own = generators[rows]
            u[rows] = self._call(unit(estimate[rows]), size / self.shares, own)
            generators[rows] = own

    def _through_stage(self, s: np.ndarray, bits: float, generators: np.ndarray) -> np.ndarray:
        stage = self._model.stage(self._scenario)
        batch = Arrays(len(s), self._width, self._scenario.antennas).batch()
        batch.h[...], batch.fresh[...] = s.reshape(batch.h.shape), True
        batch.report_draws[...] = draws.keys(np.random.default_rng(generators[0]), len(batch.h))
        batch.vectors.gain[...], batch.vectors.arrived[...] = 1, bits / self._width
        batch.links.arrived[...] = bits
        state = stage.new_state(len(batch.h))
        for work in filter(None, (stage.start, stage.step)):
            work(batch, stage.parameters, state)
        return batch.u.reshape(s.shape)

    def kept_reports(self) -> KeptReports | None:
        """A recording's reports, to be looked up, where a band's are dear and never change."""
        scenario, model = self._scenario, self._model
        sizes = [size for size in scenario.bits if size]
        if not (scenario.trace and sizes and model.whole_band and self._repeatable):
            return None
        too_large = len(sizes) * scenario.trace.channels.nbytes > _KEPT_BYTES
        if too_large or model.any_size or scenario.pilot_snr_db is not None:
            return None
        source = Scenario(
            trace=scenario.trace,
            subbands=scenario.subbands,
            quantizer=scenario.quantizer,
            bits=(0, *sorted(sizes)),
        )
        reports = _all_reports(source, self.behaviour(sizes))
        return KeptReports(np.array(sorted(sizes), float), reports)

    def answers_alike(self, s: np.ndarray, bits: float) -> bool:
        """Whether the inputs ``s`` give the same directions again, in another order."""
        first, second = self.quantize(s, bits), self.quantize(s[::-1], bits)[::-1]
        return bool((1 - abs(np.vecdot(first, second)) ** 2).max() <= _SAME_DIRECTION)

    def behaviour(self, sizes: list[int]) -> Hashable:
        """A value that changes when the model does, as a learned one may between two calls."""
        if is_ours(self._model):
            return None
        source = draws.generator(0, draws.Purpose.CODEBOOK, 1)
        s = random_directions(source, _PROBES, *self.shape)
        return hash(tuple(self.quantize(s, size / self.shares).tobytes() for size in sizes if size))


@functools.lru_cache(maxsize=2)  # the part that is fitted on, and the part that is scored
def _all_reports(scenario: Scenario, _: Hashable) -> np.ndarray:
    assert scenario.trace is not None
    runner = Runner(spellings.resolve("quantizer", scenario.quantizer), scenario)
    s = unit(scenario.trace.channels).reshape(-1, *runner.shape)
    reports = np.array([runner.quantize(s, size) for size in scenario.bits[1:]])
    return reports.reshape(len(reports), *scenario.trace.shape)


@Compiled
def _look_up(batch: Batch, parameters: KeptReports, state: Nothing) -> None:
    subbands = len(batch.u) // len(batch.links.arrived)
    for link, bits in enumerate(batch.links.arrived):
        for size in range(len(parameters.sizes) if bits > 0 else 0):
            if parameters.sizes[size] == bits:
                for n in range(link * subbands, (link + 1) * subbands):
                    report = parameters.directions[size, batch.slot[n], batch.stream[n]]
                    for i in range(len(report)):
                        batch.u[n, i] = report[i]
