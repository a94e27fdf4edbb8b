"""A scenario's quantizer as the rest of the package sees it: the questions that it answers.

Sizes here are those of a whole report, and an error is that of one subband. It comes from the
model's own law where it declares one, and is otherwise measured on the scenario's channel.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel import draws
from fb_gym.channel.claims import warn_of_false_claim
from fb_gym.channel.fading import fading_of
from fb_gym.channel.stages import Stage
from fb_gym.doubts import Doubt
from fb_gym.feedback.quantizers import claims
from fb_gym.feedback.quantizers.running import KeptReports, Runner, random_directions, unit
from fb_gym.feedback.quantizers.subspace import SubspaceBall
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.model import declared_claims, identity, is_ours
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario

_SAMPLES = 4096  # vectors, which put a mean error within about a percent
_LEAST_BANDS = 64
_ROUNDING = 1e-16  # the least error that is told from none


@dataclass(frozen=True, eq=False)
class Reports:
    """The quantizer ``model`` of ``scenario``. ``claims`` are those that samples bear out."""

    scenario: Scenario
    model: Quantizer
    claims: frozenset[str]

    @property
    def by_law(self) -> bool:
        """Whether each report's error is a fresh draw from a known law, in a uniform direction."""
        return self.claims >= {"isotropic", "exact_errors"}

    @property
    def any_size(self) -> bool:
        """Whether a report may have any number of bits, whole or not."""
        return "any_size" in self.claims

    @property
    def whole_band(self) -> bool:
        """Whether one report describes all subbands together, and not each with a share."""
        return self.model.whole_band

    @property
    def repeatable(self) -> bool:
        """Whether a direction always gives the same report, as with a fixed codebook."""
        return "repeatable" in self.claims

    @property
    def doubts(self) -> list[Doubt]:
        """Why a result with these reports may mislead. Only our own models have such reasons."""
        reasons = getattr(self.model, "_doubts", None) if is_ours(self.model) else None
        return list(reasons(self.scenario)) if reasons else []

    def is_fixed(self) -> bool:
        """Whether it is ``repeatable``, or else is a user's and is seen to be."""
        if self.repeatable or is_ours(self.model):
            return self.repeatable
        runner, source = self._runner, draws.generator(0, draws.Purpose.CODEBOOK, 1)
        s = random_directions(source, _LEAST_BANDS, *runner.shape)
        sizes = (size / runner.shares for size in self.scenario.bits if size)
        return all(runner.answers_alike(s, size) for size in sizes)

    def kept_reports(self) -> KeptReports | None:
        """All of a recording's reports, if they are worked out once."""
        return self._runner.kept_reports()

    def stage(self) -> Stage:
        """It sets ``u`` from the estimate wherever a report has arrived."""
        return self._runner.stage()

    def quantize(self, bands: np.ndarray, bits: float) -> np.ndarray:
        """What reports of ``bits`` give for the unit vectors ``bands`` (n, subbands, L)."""
        runner = self._runner
        inputs = bands.reshape(-1, *runner.shape)
        return runner.quantize(inputs, bits / runner.shares).reshape(bands.shape)

    def mean_errors(self, bits: ArrayLike) -> np.ndarray:
        """``E[ε | B]`` for each of ``bits``, in their shape."""
        sizes = np.asarray(bits, float)
        if "exact_errors" in self.claims:
            share = np.asarray(sizes / self._runner.shares)
            return np.asarray(self.model.mean_errors(self.scenario.antennas, share))
        distinct, places = np.unique(sizes, return_inverse=True)
        return np.asarray(np.array([self._errors(size).mean() for size in distinct])[places])

    def error_quantiles(self, bits: ArrayLike, levels: ArrayLike) -> np.ndarray:
        """The error ε that ``bits`` stay below with probability ``levels``; the two broadcast."""
        sizes, chances = np.broadcast_arrays(np.asarray(bits, float), np.asarray(levels, float))
        if "exact_errors" in self.claims:
            share = np.asarray(sizes / self._runner.shares)
            return np.array(self.model.error_quantiles(self.scenario.antennas, share, chances))
        quantiles = np.empty(sizes.shape)
        for size in np.unique(sizes):
            errors, own = self._errors(size), sizes == size
            quantiles[own] = errors[(chances[own] * len(errors)).astype(int)]
        return quantiles

    def behaviour(self) -> Hashable:
        """A value that changes when the model does, as a learned one may between two calls."""
        return self._runner.behaviour(list(self.scenario.bits))

    @functools.cached_property
    def _runner(self) -> Runner:
        return Runner(self.model, self.scenario, self.repeatable)

    def _errors(self, bits: float) -> np.ndarray:
        """A sample of the errors that ``bits`` leave, in rising order."""
        scenario, size = self.scenario, int(bits)
        names = ["antennas", "subbands", "quantizer"]
        if not fading_of(scenario).gaussian:  # a codebook may be made for the channel's directions
            names += ["fading", "doppler", "trace"]
        alone = Scenario(**{name: getattr(scenario, name) for name in names})
        behaviour = self._runner.behaviour([size]), fading_of(scenario).behaviour()
        return _measured_errors(alone, behaviour, size)


def quantizer_of(scenario: Scenario) -> Reports:
    """The scenario's quantizer, ready for questions."""
    model: Quantizer = spellings.resolve("quantizer", scenario.quantizer)
    if scenario.receive_antennas > 1:
        model = SubspaceBall(scenario.receive_antennas)
    spelt = spellings.spell(scenario.quantizer)
    if spellings.is_users(spelt) and not spelt.endswith(")") and model.sizes(scenario) is not None:
        raise ValueError(f"the quantizer {spelt} has sizes of its own; write {spelt}() to use them")
    claimed = frozenset(declared_claims(model))
    if claimed and not is_ours(model):
        names = ("antennas", "subbands", "quantizer", "bits")
        alone = Scenario(**{name: getattr(scenario, name) for name in names})
        claimed -= _false_claims(alone, identity(model))
    return Reports(scenario, model, claimed)


@functools.lru_cache(maxsize=256)
def _measured_errors(scenario: Scenario, _: Hashable, bits: int) -> np.ndarray:
    count = max(_SAMPLES // scenario.subbands, _LEAST_BANDS)
    source = draws.generator(0, draws.Purpose.CODEBOOK)
    s, u = random_directions(source, 2, count, scenario.subbands, scenario.antennas)
    if bits:
        s = s if fading_of(scenario).gaussian else unit(fading_of(scenario).bands(count))
        u = quantizer_of(scenario).quantize(s, bits)
    return np.sort(np.maximum(1 - abs(np.vecdot(s, u)) ** 2, _ROUNDING), axis=None)


@functools.lru_cache(maxsize=64)
def _false_claims(scenario: Scenario, _: Hashable) -> frozenset[str]:
    """The claims of a user's model that samples contradict. They are dropped, with a warning."""
    found = claims.faults(spellings.resolve("quantizer", scenario.quantizer), scenario)
    for claim, evidence in found.items():
        warn_of_false_claim(spellings.spell(scenario.quantizer), claim, evidence)
    return frozenset(found)
