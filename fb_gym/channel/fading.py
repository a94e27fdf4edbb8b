"""A scenario's fading as the rest of the package sees it: the questions that it answers.

An answer comes from a formula where the model's claims give one. Otherwise it is measured, on the
recording or on samples of the model's paths.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fb_gym import checks
from fb_gym.channel import claims
from fb_gym.channel.running import sample_paths, stage_of
from fb_gym.channel.stages import Stage
from fb_gym.channel.statistics import Statistics
from fb_gym.doubts import Doubt
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.fading import MAX_GAIN, Fading
from fb_gym.model_interfaces.model import declared_claims, identity, is_ours
from fb_gym.scenario import Scenario, link_vectors

_ENDLESS = 2**62  # the length of a modelled path
_PATH_SLOTS, _PATH_VALUES = 2048, 512  # of the paths that are measured: slots, and values a slot
_GAIN_VALUES = 2**19  # of independent channels, which puts the mean gain within about 0.2%
_FORGOTTEN = 0.02  # the share of its power that a channel has kept when it counts as new
_ROUNDING = 1e-12  # a smaller share of new power in a slot is none
_PROBE_SLOTS, _PROBE_PATHS = 4, 16  # enough to show that a model has changed


@dataclass(frozen=True, eq=False)
class Channel:
    """The ``model`` of ``scenario``. ``claims`` are those of its claims that samples bear out."""

    scenario: Scenario
    model: Fading
    claims: frozenset[str]

    @property
    def gaussian(self) -> bool:
        """Whether a vector is white Gaussian noise, filtered in time to a known ``correlation``."""
        return self.claims >= {"isotropic", "gaussian"}

    @property
    def white_gaussian(self) -> bool:
        """Whether a link is one subband of such vectors, whose gain and error have known laws."""
        return self.gaussian and self.scenario.subbands == 1

    @property
    def markov(self) -> bool:
        """Whether each vector follows ``h' = ρh + √(1−ρ²)·w``, with white Gaussian noise w."""
        return self.gaussian and "markov" in self.claims

    @property
    def steady_phase(self) -> bool:
        """Whether the common phase of h does not jump from slot to slot."""
        return bool(self.claims & {"steady_phase", "gaussian"})

    @property
    def recorded(self) -> bool:
        """Whether the paths are those of a recording, which are few and finite."""
        return self.scenario.trace is not None

    @property
    def still(self) -> bool:
        """Whether it is a model that never moves, and so has no future and no long run."""
        return not self.recorded and self.innovation < _ROUNDING

    @property
    def known_subband(self) -> bool:
        """Whether a link is one subband whose law is known outright, by formula or as recorded."""
        return self.scenario.subbands == 1 and (self.gaussian or self.recorded)

    @property
    def why_not_markov(self) -> str | None:
        """The reason that a vector's two powers are not known to be Markov chains, if any."""
        name = spellings.spell(self.scenario.fading)
        if self.recorded or (self.gaussian and not self.markov):
            return f"fading={name!r} may remember more than the last slot"
        missing = [each for each in ("isotropic", "gaussian", "markov") if each not in self.claims]
        return f"fading={name!r} is not known to be {' or '.join(missing)}" if missing else None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Why a result on these channels may mislead."""
        return self.scenario.trace.account.doubts if self.scenario.trace else ()

    @property
    def slots(self) -> int:
        """How long a path can be."""
        return self.scenario.trace.shape[0] if self.scenario.trace else _ENDLESS

    @property
    def streams(self) -> int:
        """How many paths a link can choose from. A model draws all its own as stream 0."""
        trace = self.scenario.trace
        return trace.shape[1] // self.scenario.subbands if trace else 1

    @property
    def largest_gain(self) -> float:
        """A gain that no link passes."""
        scenario, trace = self.scenario, self.scenario.trace
        # A recorded link's gains sum to this, so none of them can be larger.
        total = len(trace.whole) * scenario.antennas if trace else 0
        return link_vectors(scenario) * max(MAX_GAIN, 1.001 * total)

    @property
    def mean_gain(self) -> float:
        """A link's mean gain, summed over its vectors."""
        if self.gaussian:
            return float(self.scenario.antennas * link_vectors(self.scenario))
        return self._gains().mean_gain

    @property
    def innovation(self) -> float:
        """The share of the power that is new in each slot, 1 − ρ²."""
        return float(1 - self.correlation() ** 2)

    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        """A coefficient's autocorrelation at ``lags`` slots, in their shape.

        Unless the channel is ``gaussian``, it is that of a Gaussian one that goes stale as fast.
        """
        if self.gaussian:
            return np.asarray(self.model.autocorrelation(self.scenario, np.asarray(lags)))
        return self._paths().correlation(lags)

    def memory_slots(self, most: int) -> int:
        """Slots, up to ``most``, after which a model has forgotten its past. They size its runs.

        They are 0 if it never moves, and for a recording, which is played as it is.
        """
        if self.recorded or ((correlation := self.correlation(np.arange(most))) == 1).all():
            return 0
        return int(np.flatnonzero(correlation**2 > _FORGOTTEN)[-1]) + 1

    def gain_quantiles(self, levels: ArrayLike) -> np.ndarray:
        """The gains that a link stays below with the probabilities ``levels``, in their shape."""
        if self.gaussian:
            return np.asarray(special.gammaincinv(self.mean_gain, levels))
        return self._gains().gain_quantiles(levels)

    def bands(self, count: int) -> np.ndarray:
        """About ``count`` samples of a link's channel, (samples, subbands, L)."""
        return self._gains().bands(count)

    def still_streams(self) -> np.ndarray:
        """The streams that hardly move beside the others, and would mislead a fit to them all."""
        return self._paths().still_links() if self.recorded else np.zeros(0, np.int64)

    def starts(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where receivers with the generators ``keys`` (receivers, 4) begin an episode.

        Returns:
            Each one's first slot (receivers,), and the stream of each link (receivers, links).
        """
        slots = np.zeros(len(keys), np.int64)
        streams = np.zeros((len(keys), self.scenario.links), np.int64)
        for row, key in enumerate(keys if self.recorded else ()):
            source = np.random.default_rng(key)
            slots[row] = source.integers(self.slots - 1)
            streams[row] = source.choice(self.streams, streams.shape[1], False)
        return slots, streams

    def checked_start(self, slot: object) -> int:
        """``slot``, if an episode can be asked to begin there."""
        if not self.recorded:
            checks.refuse("the reset option 'start'", slot, "left out where there is no trace")
        return checks.integer("start", slot, 0, self.slots - 1)

    def stage(self) -> Stage:
        """Its ``start`` draws a stationary h, and its ``step`` moves h on by one slot."""
        return stage_of(self.model, self.scenario)

    def behaviour(self) -> Hashable:
        """A value that changes when the model does, as a user's may between two calls."""
        if is_ours(self.model):
            return None
        return sample_paths(self.model, self.scenario, _PROBE_SLOTS, _PROBE_PATHS).tobytes()

    def _paths(self) -> Statistics:
        """Long paths, which show how the channel moves."""
        scenario = self.scenario
        if scenario.trace:
            fresh = Statistics(scenario.trace.channels, scenario.subbands)
            return _RECORDED.setdefault(scenario.trace, fresh)
        paths = max(_PATH_VALUES // scenario.antennas, _PROBE_PATHS)
        return _sampled(_alone(scenario), self.behaviour(), _PATH_SLOTS, paths, 1)

    def _gains(self) -> Statistics:
        """Many independent channels, which show the gain's law. A recording has only its paths."""
        scenario = self.scenario
        if scenario.trace:
            return self._paths()
        width = link_vectors(scenario)
        vectors = _GAIN_VALUES // (scenario.antennas * width) * width
        return _sampled(_alone(scenario), self.behaviour(), 1, vectors, width)


def fading_of(scenario: Scenario) -> Channel:
    """The scenario's fading, ready for questions."""
    model: Fading = spellings.resolve("fading", scenario.fading)
    claimed = frozenset(declared_claims(model))
    if claimed and not is_ours(model):
        claimed -= _false_claims(_alone(scenario), identity(model))
    return Channel(scenario, model, claimed)


def _alone(scenario: Scenario) -> Scenario:
    """The scenario with only the fields that a fading model may read."""
    return Scenario(antennas=scenario.antennas, fading=scenario.fading, doppler=scenario.doppler)


_RECORDED: WeakKeyDictionary[Hashable, Statistics] = WeakKeyDictionary()
"""Each recording's statistics, which all the scenarios on it share."""


@functools.lru_cache(maxsize=4)
def _sampled(scenario: Scenario, _: Hashable, slots: int, paths: int, width: int) -> Statistics:
    model = spellings.resolve("fading", scenario.fading)
    return Statistics(sample_paths(model, scenario, slots, paths), width)


@functools.lru_cache(maxsize=64)
def _false_claims(scenario: Scenario, _: Hashable) -> frozenset[str]:
    """The claims of a user's model that samples contradict. They are dropped, with a warning."""
    model = spellings.resolve("fading", scenario.fading)
    found = claims.faults(model, scenario)
    false = frozenset(found.keys() & set(model.CLAIMS))
    for claim in sorted(false):
        claims.warn_of_false_claim(spellings.spell(scenario.fading), claim, found[claim])
    return false
