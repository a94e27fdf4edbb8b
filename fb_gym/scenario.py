"""The one description of a feedback control problem."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Set
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks
from fb_gym.traces import Recording
from fb_gym.traces.layout import MAX_ANTENNAS

# Each name leads to the class that answers for it, which is imported when it is first used.
FADINGS = {
    "gauss-markov": "fb_gym.channel.gauss_markov:GaussMarkov",
    "clarke": "fb_gym.channel.clarke:Clarke",
    "block": "fb_gym.channel.gauss_markov:Block",
    "trace": "fb_gym.channel.recorded:Recorded",
}
QUANTIZERS: dict[object, str] = {
    "sphere-cap": "fb_gym.feedback.quantizers.isotropic:SphereCap",
    "rvq": "fb_gym.feedback.quantizers.isotropic:RVQ",
    "802.11": "fb_gym.feedback.quantizers.givens:Givens",
}
OWN_QUANTIZER = "fb_gym.feedback.quantizers.own:Own"
CODINGS = {
    "absolute": "fb_gym.feedback.codings.absolute:Absolute",
    "differential": "fb_gym.feedback.codings.differential:Differential",
    "predictive": "fb_gym.feedback.codings.predictive:Predictive",
}

EPISODE_SLOTS = 1000
MAX_BITS = 1024
MAX_LINKS = MAX_ANTENNAS - 1
MAX_BIT_PRICE = 1e30
MAX_PATH_LOSS_DB = 200
MAX_DELAY = 256

_WIFI_PAIR_BITS = (6, 10, 12, 16)  # for one φ and one ψ


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A feedback control problem. Frozen, hashable and checked when it is made.

    Attributes:
        antennas: transmit antennas L, from 2 to 64.
        fading: ``"gauss-markov"``, ``"clarke"``, ``"block"`` or ``"trace"``.
        doppler: cycles per slot, from 0 to 0.5. Block fading and traces ignore it.
        quantizer: ``"sphere-cap"``, ``"rvq"``, ``"802.11"``, or your own ``quantize(s, bits) -> u``
            as a callable or as ``"module:function"``.
        bits: the feedback sizes on offer: distinct integers up to 1024, among them 0. An env's
            action is an index into them. The 802.11 quantizer brings its own.
        bit_price: λ, the cost of one bit in units of leakage.
        distances: one per link. A link's leakage is weighted by
            ``distance ** -path_loss_exponent``.
        path_loss_exponent: see ``distances``.
        slot_bits: a cap on one slot's bits over all links, or ``None``.
        trace: a recorded channel, as an array or a file. It sets ``fading`` and ``antennas``.
        coding: what a report says. ``"absolute"`` describes the direction from nothing,
            ``"differential"`` corrects what the transmitter holds, and ``"predictive"`` corrects
            a direction that both ends move on between reports.
        predictor_doppler: what the predictor is built for. ``None`` takes ``doppler``, and 0
            predicts nothing.
        overhead_bits: what every report costs beyond its size. Rates, budgets and the cap count it.
        loss: the chance that a report is lost. It is charged, and the receiver learns it at once.
        delay: the slots from sending a report to its use, up to 256.
        pilot_snr_db: the SNR of the pilots from which the receiver estimates the channel.
            ``None`` is an exact estimate.
    """

    antennas: int = 4
    fading: str = "gauss-markov"
    doppler: float = 0.01
    quantizer: str | Callable[[np.ndarray, int], Any] = "sphere-cap"
    bits: tuple[int, ...] = tuple(range(0, 31, 2))
    bit_price: float = 0.01
    distances: tuple[float, ...] = (1.0,)
    path_loss_exponent: float = 3.0
    slot_bits: int | None = None
    trace: Recording | None = None
    coding: str = "absolute"
    predictor_doppler: float | None = None
    overhead_bits: int = 0
    loss: float = 0.0
    delay: int = 0
    pilot_snr_db: float | None = None

    if TYPE_CHECKING:
        # The constructor takes more than the fields hold: any iterable, and any form of trace.
        def __init__(
            self,
            *,
            antennas: int = ...,
            fading: str = ...,
            doppler: float = ...,
            quantizer: str | Callable[[np.ndarray, int], Any] = ...,
            bits: Iterable[int] = ...,
            bit_price: float = ...,
            distances: Iterable[float] = ...,
            path_loss_exponent: float = ...,
            slot_bits: int | None = ...,
            trace: Any = ...,
            coding: str = ...,
            predictor_doppler: float | None = ...,
            overhead_bits: int = ...,
            loss: float = ...,
            delay: int = ...,
            pilot_snr_db: float | None = ...,
        ) -> None: ...

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        checks.known("setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checked = {
            "antennas": checks.integer("antennas", self.antennas, 2, MAX_ANTENNAS),
            "fading": checks.choice("fading", self.fading, FADINGS),
            "doppler": checks.real("doppler", self.doppler, 0, 0.5),
            "quantizer": _quantizer(self.quantizer),
            "bits": _bits(self.bits),
            "bit_price": checks.real("bit_price", self.bit_price, 0, MAX_BIT_PRICE),
            "distances": _distances(self.distances),
            "path_loss_exponent": checks.real("path_loss_exponent", self.path_loss_exponent, 0),
            "coding": checks.choice("coding", self.coding, CODINGS),
            "overhead_bits": checks.integer("overhead_bits", self.overhead_bits, 0, MAX_BITS),
            "loss": checks.real("loss", self.loss, 0, 1),
            "delay": checks.integer("delay", self.delay, 0, MAX_DELAY),
        }
        if self.loss == 1:
            checks.refuse("loss", self.loss, "below 1, or no report would ever arrive")
        for name, low, high in (("predictor_doppler", 0, 0.5), ("pilot_snr_db", -50, 200)):
            if (value := getattr(self, name)) is not None:
                checked[name] = checks.real(name, value, low, high)
        if self.slot_bits is not None:
            checked["slot_bits"] = checks.integer("slot_bits", self.slot_bits, 0, 2**31)
        if self.trace is not None:
            checked |= self._trace_settings()
        elif self.fading == "trace":
            checks.refuse("trace", None, "an array or a file when fading is 'trace'")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._settle_reports()
        self._check_links()

    @property
    def links(self) -> int:
        return len(self.distances)

    @property
    def weights(self) -> np.ndarray:
        """Each link's path-loss weight."""
        return np.array(self.distances) ** -self.path_loss_exponent

    def split(self, fraction: float = 0.5) -> tuple[Self, Self]:
        """Two scenarios from one trace: an earlier part to fit on and a later one to score on."""
        if self.trace is None:
            checks.refuse("trace", None, "set in order to split a scenario")
        earlier, later = self.trace.split(fraction)
        return replace(self, trace=earlier), replace(self, trace=later)

    def _trace_settings(self) -> dict[str, Any]:
        if self.fading not in ("trace", Scenario.fading):
            checks.refuse("fading", self.fading, "'trace' or left out when a trace is given")
        recording = Recording.of(self.trace)
        antennas = recording.shape[2]
        if self.antennas not in (antennas, Scenario.antennas):
            checks.refuse("antennas", self.antennas, f"left out or the trace's own {antennas}")
        return {"trace": recording, "fading": "trace", "antennas": antennas}

    def _settle_reports(self) -> None:
        if self.predictor_doppler is not None and self.coding != "predictive":
            allowed = "left out unless coding is 'predictive'"
            checks.refuse("predictor_doppler", self.predictor_doppler, allowed)
        if self.coding != "absolute" and self.quantizer not in ("sphere-cap", "rvq"):
            allowed = f"left out under {self.coding} coding, which has random codebooks of its own"
            checks.refuse("quantizer", quantizer_name(self.quantizer), allowed)
        own = _default_bits(self)
        if self.bits == Scenario.bits:
            object.__setattr__(self, "bits", own)
        elif own != Scenario.bits and not set(self.bits) <= set(own):
            allowed = f"among the sizes of {self.quantizer} for {self.antennas} antennas, {own}"
            checks.refuse("bits", self.bits, allowed)

    def _check_links(self) -> None:
        # A shared feedback channel admits one link more, for the standard case of four capped
        # links on four antennas. The network, which forms real beams, refuses that link.
        most = self.antennas - 1 + (self.slot_bits is not None)
        if self.links > most:
            raise ValueError(
                f"distances gives {self.links} links, but zero-forcing with antennas="
                f"{self.antennas} allows at most {most}; use fewer links or more antennas"
            )
        if self.trace is not None and self.links > self.trace.shape[1]:
            raise ValueError(
                f"distances gives {self.links} links and each needs a stream of its own, "
                f"but the trace has {self.trace.shape[1]}"
            )
        for distance in self.distances:
            if 10 * self.path_loss_exponent * abs(math.log10(distance)) > MAX_PATH_LOSS_DB:
                allowed = f"within {MAX_PATH_LOSS_DB} dB of distance 1 at this path_loss_exponent"
                checks.refuse("distances", distance, allowed)
        smallest = min((size + self.overhead_bits for size in self.bits if size), default=0)
        if self.slot_bits is not None and self.slot_bits < smallest:
            checks.refuse(
                "slot_bits", self.slot_bits, f"at least the smallest feedback, {smallest}"
            )


def check_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        checks.refuse("scenario", scenario, "an fb_gym.Scenario, such as env.unwrapped.scenario")
    return scenario


def usable_bits(scenario: Scenario) -> np.ndarray:
    """The sizes that can get through ``slot_bits``, in rising order from 0."""
    cap = MAX_BITS if scenario.slot_bits is None else scenario.slot_bits - scenario.overhead_bits
    return np.array(sorted(size for size in scenario.bits if size <= max(cap, 0)))


def spent_bits(scenario: Scenario, bits: ArrayLike) -> np.ndarray:
    """What reports of ``bits`` take of a rate or a cap: their size and the overhead."""
    return np.asarray(bits + scenario.overhead_bits * np.greater(bits, 0))


def cap_binds(scenario: Scenario) -> bool:
    """Whether ``slot_bits`` can make one link's request crowd out another's."""
    cap, largest = scenario.slot_bits, spent_bits(scenario, usable_bits(scenario)[-1])
    return cap is not None and scenario.links * int(largest) > cap


def one_link(scenario: Scenario, bit_price: float) -> Scenario:
    """One of the scenario's links on its own, at unit distance and ``bit_price``."""
    return replace(
        scenario,
        bits=tuple(usable_bits(scenario)),
        bit_price=min(bit_price, MAX_BIT_PRICE),
        distances=(1.0,),
        slot_bits=None,
    )


def ideal(scenario: Scenario) -> Scenario:
    """The scenario with reports that arrive for sure and at once, and describe the true channel."""
    return replace(scenario, loss=0.0, delay=0, pilot_snr_db=None)


def changed(scenario: Scenario, **settings: Any) -> Scenario:
    """``scenario`` with other ``settings``. A quantizer's own sizes go with it."""
    if scenario.bits == _default_bits(scenario):
        settings = {"bits": Scenario.bits} | settings
    if settings.get("coding", scenario.coding) != scenario.coding:
        settings = {"predictor_doppler": None} | settings
    return replace(scenario, **settings)


def quantizer_name(quantizer: Any) -> str:
    """A quantizer as text. A function is named as ``module:function``."""
    if isinstance(quantizer, str):
        return quantizer
    function = getattr(quantizer, "func", quantizer)
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def _quantizer(value: Any) -> Any:
    if callable(value):
        # A scenario is a key of caches, and a partial is hashed by identity.
        return value if isinstance(value, Hashable) else functools.partial(value)
    if not isinstance(value, str) or not (value in QUANTIZERS or ":" in value.strip(":")):
        names = ", ".join(map(repr, QUANTIZERS))
        checks.refuse("quantizer", value, f"one of {names}, a function or 'module:function'")
    return value


def _default_bits(scenario: Scenario) -> tuple[int, ...]:
    if scenario.quantizer != "802.11":
        return Scenario.bits
    return (0, *((scenario.antennas - 1) * bits for bits in _WIFI_PAIR_BITS))


def _items(name: str, values: Any, most: int, allowed: str) -> list[Any]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        checks.refuse(name, values, allowed)
    items = list(itertools.islice(values, most + 1))
    if not 1 <= len(items) <= most:
        checks.refuse(name, items, allowed)
    return items


def _bits(values: Any) -> tuple[int, ...]:
    allowed = f"distinct integers from 0 to {MAX_BITS} that include 0"
    items = _items("bits", values, MAX_BITS + 1, allowed)
    sizes = tuple(checks.integer("each of bits", item, 0, MAX_BITS) for item in items)
    if 0 not in sizes or len(set(sizes)) < len(sizes):
        checks.refuse("bits", sizes, allowed)
    return tuple(sorted(sizes)) if isinstance(values, Set) else sizes


def _distances(values: Any) -> tuple[float, ...]:
    items = _items("distances", values, MAX_LINKS, f"1 to {MAX_LINKS} positive numbers")
    return tuple(checks.real("each of distances", item, 0, open=True) for item in items)
