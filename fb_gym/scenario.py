"""The one description of a feedback control problem."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks, combinations
from fb_gym.combinations import RANDOM_CODEBOOKS, Feature
from fb_gym.dimensions import dimensions_of
from fb_gym.doubts import Doubt
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.fading import Fading
from fb_gym.model_interfaces.model import Model, identity, is_ours
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.traces import Recording
from fb_gym.traces.layout import MAX_ANTENNAS

# Each name leads to the class that answers for it, which is imported when it is first used.
CODINGS = {
    "absolute": "fb_gym.feedback.codings.absolute:Absolute",
    "differential": "fb_gym.feedback.codings.differential:Differential",
    "predictive": "fb_gym.feedback.codings.predictive:Predictive",
}

EPISODE_SLOTS = 1000
MAX_BITS = 1024
"""The largest size for one vector. A report may take this much for each subband or row."""
MAX_LINKS = MAX_ANTENNAS - 1
MAX_BIT_PRICE = 1e30
MAX_PATH_LOSS_DB = 200
MAX_DELAY = 256
MAX_SUBBANDS = 2048  # the subcarriers of a 160 MHz channel of 802.11ax

_DEFAULT_LEAKED = 3  # the leaked dimensions of the default link, which the default sizes suit


class _LeftOut(int):
    """A default that can be told from the same number when it is given."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A feedback control problem. Frozen, hashable and checked when it is made.

    Attributes:
        antennas: transmit antennas L, from 2 to 64.
        fading: ``"gauss-markov"``, ``"clarke"``, ``"block"`` or ``"trace"``; or a
            ``models.Fading``, as an object or spelt as ``"rician(k_db=6)"`` or
            ``"mine.py:MyFading(spread=3)"``.
        doppler: cycles per slot, from 0 to 0.5. It does not move block fading or a trace, but there
            too it is the default of ``predictor_doppler``.
        quantizer: ``"sphere-cap"``, ``"rvq"`` or ``"802.11"``; a ``models.Quantizer``, as an object
            or spelt likewise; or your own ``quantize(s, bits) -> u``, as a callable or as
            ``"module:function"``.
        bits: the sizes on offer for a whole report: distinct integers, among them 0, up to 1024 for
            each subband or receive antenna, or each subcarrier of a Wi-Fi frame. An env's action is
            an index into them. By default they are 0, 2, …, 30 for each subband, or the quantizer's
            own. With several receive antennas they are N(L − N)/3 times those, which gives about
            the default link's errors.
        bit_price: λ, the cost of one bit in units of leakage, from 0 to 10³⁰.
        distances: one per link. A link's leakage is weighted by
            ``distance ** -path_loss_exponent``, which must be within 200 dB of 1.
        path_loss_exponent: see ``distances``.
        slot_bits: a cap on one slot's bits over all links, at least the smallest report. Requests
            are served in falling order of weighted g·δ. One that does not fit is dropped whole and
            not charged, since a shortened report could replace good knowledge with bad.
        trace: a recorded channel, as an array or a file. It sets ``fading`` and ``antennas``.
        coding: what a report says. ``"absolute"`` describes the direction from nothing,
            ``"differential"`` corrects what the transmitter holds, and ``"predictive"`` corrects
            a direction that both ends move on between reports.
        predictor_doppler: what the predictor is built for. ``None`` takes ``doppler``, and 0
            predicts nothing.
        overhead_bits: what every report costs beyond its size, up to 1024. Rates, budgets and the
            cap count it.
        loss: the chance that a report is lost, below 1. It is charged, and the receiver learns it
            at once.
        delay: the slots from sending a report to its use, up to 256.
        pilot_snr_db: the SNR of the pilots from which the receiver estimates the channel, from −50
            to 200 dB. ``None`` is an exact estimate.
        subbands: the channel vectors of a link, which share one decision and one report. g is the
            sum of their gains and δ their mean error, weighted by gain. On a trace, each run of
            that many streams is one link. There can be up to 2048.
        receive_antennas: N, below ``antennas``. A link is then an N × L matrix, and a report names
            the subspace of its rows. g is the matrix's power, and δ the share of that outside the
            subspace which the transmitter holds.

    Examples:
        >>> Scenario(antennas=2, quantizer="802.11", subbands=3).bits
        (0, 18, 30, 36, 48)
        >>> Scenario(doppler=2)
        Traceback (most recent call last):
        ValueError: doppler must be a finite number from 0 to 0.5, got 2
    """

    antennas: int = _LeftOut(4)
    fading: str | Fading = "gauss-markov"
    doppler: float = 0.01
    quantizer: str | Quantizer | Callable[[np.ndarray, int], Any] = "sphere-cap"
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
    subbands: int = 1
    receive_antennas: int = 1

    if TYPE_CHECKING:
        # The constructor takes more than the fields hold: any iterable, and any form of trace.
        def __init__(
            self,
            *,
            antennas: int = ...,
            fading: str | Fading = ...,
            doppler: float = ...,
            quantizer: str | Quantizer | Callable[[np.ndarray, int], Any] = ...,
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
            subbands: int = ...,
            receive_antennas: int = ...,
        ) -> None: ...

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        checks.known("setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        subbands = checks.integer("subbands", self.subbands, 1, MAX_SUBBANDS)
        antennas = checks.integer("antennas", self.antennas, 2, MAX_ANTENNAS)
        rows = checks.integer("receive_antennas", self.receive_antennas, 1)
        if rows >= antennas:
            checks.refuse("receive_antennas", rows, f"below antennas={antennas}")
        quantizer = spellings.checked("quantizer", self.quantizer)
        most = _most_bits(subbands * rows, quantizer)
        checked = {
            "subbands": subbands,
            "antennas": antennas,
            "receive_antennas": rows,
            "fading": spellings.checked("fading", self.fading),
            "doppler": checks.real("doppler", self.doppler, 0, 0.5),
            "quantizer": quantizer,
            "bits": self.bits if self.bits is Scenario.bits else _bits(self.bits, most),
            "bit_price": checks.real("bit_price", self.bit_price, 0, MAX_BIT_PRICE),
            "distances": _distances(self.distances),
            "path_loss_exponent": checks.real("path_loss_exponent", self.path_loss_exponent, 0),
            "coding": checks.choice("coding", self.coding, CODINGS),
            "overhead_bits": checks.integer("overhead_bits", self.overhead_bits, 0, most),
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
            checked |= self._trace_settings(checked["fading"], subbands)
        elif checked["fading"] == "trace":
            checks.refuse("trace", None, "an array or a file when fading is 'trace'")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_combinations()
        self._settle_reports()
        self._check_links()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def links(self) -> int:
        """How many interferers the receiver reports to."""
        return len(self.distances)

    @property
    def weights(self) -> np.ndarray:
        """Each link's path-loss weight."""
        return np.array(self.distances) ** -self.path_loss_exponent

    def split(self, fraction: float = 0.5) -> tuple[Self, Self]:
        """Two scenarios from one trace: an earlier part to fit on and a later one to score on.

        A trace needs 8 slots to be replayed, and each part 32. One of fewer than 64 slots and at
        least 32 streams is split by streams instead, unless distant streams are alike, as one
        link's subcarriers are. Each then starts without CSI, so a saving is that of such short
        episodes.

        Searches play an evenly spread excerpt. Scores play all of a part, with an interval from
        eight long blocks of time. From 8192 slots it is played in parallel segments, and its first
        256 slots are not scored. With a ``delay``, nor are those before a first report can arrive.
        Each report is then charged in the slot in which it arrives, so the first is not free.
        """
        if self.trace is None:
            checks.refuse("trace", None, "set in order to split a scenario")
        earlier, later = self.trace.split(fraction)
        return replace(self, trace=earlier), replace(self, trace=later)

    def _identity(self) -> tuple[Any, ...]:
        # A user's model may be a dataclass that cannot be hashed, or hold arrays.
        values = (getattr(self, name) for name in _FIELDS)
        return tuple(identity(value) if isinstance(value, Model) else value for value in values)

    def _trace_settings(self, fading: Any, subbands: int) -> dict[str, Any]:
        if fading not in ("trace", Scenario.fading):
            checks.refuse("fading", self.fading, "'trace' or left out when a trace is given")
        recording = Recording.of(self.trace).banded(subbands)
        antennas = recording.shape[2]
        if self.antennas not in (antennas, Scenario.antennas):
            checks.refuse("antennas", self.antennas, f"left out or the trace's own {antennas}")
        if self.antennas != antennas and self.antennas is not Scenario.antennas:
            # The default's value is let through, because dataclasses.replace passes it on.
            warnings.warn(
                Doubt("ignored", f"antennas={self.antennas} is not used: the trace has {antennas}"),
                stacklevel=4,
            )
        return {"trace": recording, "fading": "trace", "antennas": antennas}

    def _check_combinations(self) -> None:
        for feature, used in (
            (Feature.MATRICES, self.receive_antennas > 1),
            (Feature.NO_PREDICTOR, self.coding != "predictive"),
            (Feature.CORRECTIONS, self.coding != "absolute"),
        ):
            if used:
                combinations.check(feature, self)

    def _settle_reports(self) -> None:
        name, own = spellings.spell(self.quantizer), _own_sizes(self)
        if self.bits is Scenario.bits or (own and self.bits == Scenario.bits):
            object.__setattr__(self, "bits", own or _default_bits(self))
        elif own and not set(self.bits) <= set(own):
            allowed = f"among the sizes of {name} for {self.antennas} antennas, {own}"
            checks.refuse("bits", self.bits, allowed)
        check_large_enough("each of bits", self.bits, self)

    def _check_links(self) -> None:
        # A shared feedback channel admits one link more, for the standard case of four capped
        # links on four antennas. The network, which forms real beams, refuses that link.
        most = self.antennas - 1 + (self.slot_bits is not None)
        if self.links > most:
            raise ValueError(
                f"distances gives {self.links} links, but zero-forcing with antennas="
                f"{self.antennas} allows at most {most}; use fewer links or more antennas"
            )
        if self.trace is not None and self.links * self.subbands > self.trace.shape[1]:
            share = "a stream" if self.subbands == 1 else f"{self.subbands} streams"
            raise ValueError(
                f"distances gives {self.links} links and each needs {share} of its own, "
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


_FIELDS = [field.name for field in fields(Scenario)]


def check_scenario(scenario: object) -> Scenario:
    """``scenario``, if it is one."""
    if not isinstance(scenario, Scenario):
        checks.refuse("scenario", scenario, "an fb_gym.Scenario, such as env.unwrapped.scenario")
    return scenario


def link_vectors(scenario: Scenario) -> int:
    """The channel vectors of one link: its subbands, or the rows of its matrix."""
    return scenario.subbands * scenario.receive_antennas


def most_bits(scenario: Scenario) -> int:
    """The largest size that a report may have."""
    return _most_bits(link_vectors(scenario), scenario.quantizer)


def _most_bits(vectors: int, quantizer: Any) -> int:
    # A Wi-Fi frame has all its subcarriers, however few of them the link has.
    framed = getattr(quantizer, "subcarriers", 1) if is_ours(quantizer) else 1
    return MAX_BITS * max(vectors, framed)


def check_large_enough(name: str, sizes: ArrayLike, scenario: Scenario) -> None:
    """Refuse ``sizes`` with a report too small to name a subspace by the ideal quantizer's law."""
    if least := dimensions_of(scenario).ball_bits:
        sizes = np.asarray(sizes)
        if (small := sizes[(sizes > 0) & (sizes < least)]).size:
            link = f"{scenario.receive_antennas} × {scenario.antennas} antennas"
            allowed = f"0 or at least {least:.4g} for {link}, since no coarser report is modelled"
            checks.refuse(name, small[0].item(), allowed)


def user_sources(scenario: Scenario) -> list[str]:
    """The ``module:name`` of each of the scenario's models that is a user's own."""
    models = (scenario.fading, scenario.quantizer)
    spelt = map(spellings.spell, models)
    return [spellings.split(text)[0] for text in spelt if spellings.is_users(text)]


def usable_bits(scenario: Scenario) -> np.ndarray:
    """The sizes that can get through ``slot_bits``, in rising order from 0."""
    cap = math.inf if scenario.slot_bits is None else scenario.slot_bits - scenario.overhead_bits
    return np.array(sorted(size for size in scenario.bits if size <= max(cap, 0)))


def spent_bits(scenario: Scenario, bits: ArrayLike) -> np.ndarray:
    """What reports of ``bits`` take of a rate or a cap: their size and the overhead."""
    return np.asarray(bits + scenario.overhead_bits * np.greater(bits, 0))


def most_spent(scenario: Scenario) -> int:
    """A bound on the bits that a link spends in a slot. It is above 0, as a space's must be."""
    return max(*scenario.bits, 1) + scenario.overhead_bits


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
    """``scenario`` with other ``settings``. What followed from a default follows the new ones."""
    if scenario.bits == (_own_sizes(scenario) or _default_bits(scenario)):
        settings = {"bits": Scenario.bits} | settings
    if settings.get("coding", scenario.coding) != scenario.coding:
        settings = {"predictor_doppler": None} | settings
    if settings.get("trace") is not None and scenario.antennas == Scenario.antennas:
        settings = {"antennas": Scenario.antennas} | settings
    return replace(scenario, **settings)


def sizes_by_error(scenario: Scenario, steps: int) -> tuple[int, ...]:
    """0 and about ``steps`` sizes. A step cuts the error as two bits do on the default link."""
    dimensions = dimensions_of(scenario)
    step, least = 2 * dimensions.leaked / _DEFAULT_LEAKED, math.ceil(dimensions.ball_bits)
    sizes = {max(round(step * count), least) for count in range(1, steps + 1)}
    return (0, *sorted({min(size, most_bits(scenario)) for size in sizes}))


def _default_bits(scenario: Scenario) -> tuple[int, ...]:
    if scenario.receive_antennas > 1:
        return sizes_by_error(scenario, len(Scenario.bits) - 1)
    if scenario.subbands == 1:
        return Scenario.bits
    return tuple(scenario.subbands * size for size in Scenario.bits)


def _own_sizes(scenario: Scenario) -> tuple[int, ...] | None:
    """0 and the whole reports of a quantizer that has sizes of its own; else ``None``."""
    name = spellings.spell(scenario.quantizer)
    # A bare module:function has no sizes, and is not loaded until it is needed.
    unloaded = isinstance(scenario.quantizer, spellings.Spelling) and not name.endswith(")")
    if name in RANDOM_CODEBOOKS or unloaded:
        return None
    quantizer = spellings.resolve("quantizer", scenario.quantizer)
    sizes = quantizer.sizes(scenario)
    if sizes is None:
        return None
    vectors = 1 if quantizer.whole_band else scenario.subbands
    what, most = f"each size of {name} on {scenario.subbands} subband(s)", most_bits(scenario)
    return tuple(sorted({0, *(checks.integer(what, vectors * size, 0, most) for size in sizes)}))


def _items(name: str, values: Any, most: int, allowed: str) -> list[Any]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        checks.refuse(name, values, allowed)
    items = list(itertools.islice(values, most + 1))
    if not 1 <= len(items) <= most:
        checks.refuse(name, items, allowed)
    return items


def _bits(values: Any, most: int) -> tuple[int, ...]:
    allowed = f"distinct integers from 0 to {most} that include 0"
    items = _items("bits", values, MAX_BITS + 1, allowed)
    sizes = tuple(checks.integer("each of bits", item, 0, most) for item in items)
    if 0 not in sizes or len(set(sizes)) < len(sizes):
        checks.refuse("bits", sizes, allowed)
    return tuple(sorted(sizes)) if isinstance(values, Set) else sizes


def _distances(values: Any) -> tuple[float, ...]:
    items = _items("distances", values, MAX_LINKS, f"1 to {MAX_LINKS} positive numbers")
    return tuple(checks.real("each of distances", item, 0, open=True) for item in items)
