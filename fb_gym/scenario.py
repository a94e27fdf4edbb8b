"""The one description of a feedback control problem."""

import itertools
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fb_gym import checks
from fb_gym.traces import Recording
from fb_gym.traces.layout import MAX_ANTENNAS

FADINGS = ("gauss-markov", "clarke", "block", "trace")
QUANTIZERS = ("sphere-cap", "rvq")
EPISODE_SLOTS = 1000
MAX_BITS = 1024
MAX_LINKS = MAX_ANTENNAS - 1
MAX_BIT_PRICE = 1e30
MAX_PATH_LOSS_DB = 200


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A feedback control problem. Frozen, hashable and checked when it is made.

    Attributes:
        antennas: transmit antennas L, from 2 to 64.
        fading: ``"gauss-markov"``, ``"clarke"``, ``"block"`` or ``"trace"``.
        doppler: cycles per slot, from 0 to 0.5. Block fading and traces ignore it.
        quantizer: ``"sphere-cap"`` or ``"rvq"``.
        bits: the feedback sizes on offer: distinct integers up to 1024, among them 0. An env's
            action is an index into them.
        bit_price: λ, the cost of one bit in units of leakage.
        distances: one per link. A link's leakage is weighted by
            ``distance ** -path_loss_exponent``.
        path_loss_exponent: see ``distances``.
        slot_bits: a cap on one slot's bits over all links, or ``None``.
        trace: a recorded channel, as an array or a file. It sets ``fading`` and ``antennas``.
    """

    antennas: int = 4
    fading: str = "gauss-markov"
    doppler: float = 0.01
    quantizer: str = "sphere-cap"
    bits: tuple[int, ...] = tuple(range(0, 31, 2))
    bit_price: float = 0.01
    distances: tuple[float, ...] = (1.0,)
    path_loss_exponent: float = 3.0
    slot_bits: int | None = None
    trace: Recording | None = None

    if TYPE_CHECKING:
        # The constructor takes more than the fields hold: any iterable, and any form of trace.
        def __init__(
            self,
            *,
            antennas: int = ...,
            fading: str = ...,
            doppler: float = ...,
            quantizer: str = ...,
            bits: Iterable[int] = ...,
            bit_price: float = ...,
            distances: Iterable[float] = ...,
            path_loss_exponent: float = ...,
            slot_bits: int | None = ...,
            trace: Any = ...,
        ) -> None: ...

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        checks.known("setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checked = {
            "antennas": checks.integer("antennas", self.antennas, 2, MAX_ANTENNAS),
            "fading": checks.choice("fading", self.fading, FADINGS),
            "doppler": checks.real("doppler", self.doppler, 0, 0.5),
            "quantizer": checks.choice("quantizer", self.quantizer, QUANTIZERS),
            "bits": _bits(self.bits),
            "bit_price": checks.real("bit_price", self.bit_price, 0, MAX_BIT_PRICE),
            "distances": _distances(self.distances),
            "path_loss_exponent": checks.real("path_loss_exponent", self.path_loss_exponent, 0),
        }
        if self.slot_bits is not None:
            checked["slot_bits"] = checks.integer("slot_bits", self.slot_bits, 0, 2**31)
        if self.trace is not None:
            checked |= self._trace_settings()
        elif self.fading == "trace":
            checks.refuse("trace", None, "an array or a file when fading is 'trace'")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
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
        smallest = min((size for size in self.bits if size), default=0)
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
    cap = MAX_BITS if scenario.slot_bits is None else scenario.slot_bits
    return np.array(sorted(size for size in scenario.bits if size <= cap))


def cap_binds(scenario: Scenario) -> bool:
    """Whether ``slot_bits`` can make one link's request crowd out another's."""
    cap = scenario.slot_bits
    return cap is not None and scenario.links * int(usable_bits(scenario)[-1]) > cap


def one_link(scenario: Scenario, bit_price: float) -> Scenario:
    """One of the scenario's links on its own, at unit distance and ``bit_price``."""
    return replace(
        scenario,
        bits=tuple(usable_bits(scenario)),
        bit_price=min(bit_price, MAX_BIT_PRICE),
        distances=(1.0,),
        slot_bits=None,
    )


def describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields as JSON values. A trace is identified, not included."""
    settings = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    settings["trace"] = scenario.trace and scenario.trace.describe()
    return {k: list(v) if isinstance(v, tuple) else v for k, v in settings.items()}


def check_description(settings: Mapping[str, Any]) -> None:
    """Refuse a stored description that ``describe`` cannot have written."""
    own = {field.name: settings[field.name] for field in fields(Scenario)}
    if trace := own["trace"]:
        Recording.check_description(trace)
        own |= {"trace": None, "fading": Scenario.fading}
    Scenario(**own)


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """The fields in which two descriptions differ. A trace that has only moved is the same."""

    def identity(value: Any) -> Any:
        return value["sha256"] if isinstance(value, Mapping) else value

    return [name for name in ours if identity(ours[name]) != identity(theirs.get(name))]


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
