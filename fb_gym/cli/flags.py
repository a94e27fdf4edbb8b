"""The flags that the commands share, and how flags are parsed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tyro

from fb_gym import checks, storage
from fb_gym.cli.trace_flags import TraceFlags, optional
from fb_gym.descriptions import stored_settings
from fb_gym.scenario import Scenario, changed
from fb_gym.suite import SUITE
from fb_gym.traces.recording import stored_split

T = TypeVar("T")


@dataclass(frozen=True)
class ScenarioFlags(TraceFlags):
    """The problem. Flags left out take their values from --scenario, or from the run."""

    antennas: Annotated[int | None, optional("INT", "4")] = None
    """Transmit antennas, from 2 to 64."""
    fading: Annotated[str | None, optional("NAME", "gauss-markov")] = None
    """gauss-markov, clarke or block."""
    doppler: Annotated[float | None, optional("FLOAT", "0.01")] = None
    """Cycles per slot, from 0 to 0.5."""
    quantizer: Annotated[str | None, optional("NAME", "sphere-cap")] = None
    """sphere-cap, rvq, 802.11, or module:function for your own quantize(s, bits)."""
    bits: Annotated[list[str] | None, optional("INT ...", "0 2 4 ... 30")] = None
    """The feedback sizes on offer, among them 0."""
    bit_price: Annotated[float | None, optional("FLOAT", "0.01")] = None
    """The cost of one bit, in units of leakage."""
    distances: Annotated[list[str] | None, optional("FLOAT ...", "1")] = None
    """One for each link."""
    path_loss_exponent: Annotated[float | None, optional("FLOAT", "3")] = None
    """A link's leakage is weighted by its distance to minus this power."""
    slot_bits: Annotated[int | None, optional("INT", "no cap")] = None
    """A cap on one slot's bits over all links."""
    coding: Annotated[str | None, optional("NAME", "absolute")] = None
    """What a report says: absolute, differential or predictive."""
    predictor_doppler: Annotated[float | None, optional("FLOAT", "--doppler")] = None
    """What the predictor is built for. 0 predicts nothing."""
    overhead_bits: Annotated[int | None, optional("INT", "0")] = None
    """What every report costs beyond its size."""
    loss: Annotated[float | None, optional("FLOAT", "0")] = None
    """The chance that a report is lost."""
    delay: Annotated[int | None, optional("INT", "0")] = None
    """Slots from sending a report to its use."""
    pilot_snr_db: Annotated[float | None, optional("FLOAT", "exact")] = None
    """The SNR of the receiver's pilots."""
    budget: Annotated[float | None, optional("FLOAT", "none")] = None
    """Mean bits per slot over all links. It replaces the bit price."""

    def problem(self, name: str | None, record: Mapping[str, Any] | None = None) -> "Problem":
        """The flags laid over the named scenario, a stored result's, or the defaults."""
        settings: dict[str, Any] = {}
        budget, split, stored = self.budget, 0.5, None
        if name is not None:
            settings = _settings(SUITE[checks.choice("scenario", name, SUITE)])
        elif record is not None:
            asked = {} if self.quantizer is None else {"quantizer": record["scenario"]["quantizer"]}
            settings = stored_settings(record["scenario"], **asked)
            stored = settings["trace"]
            if budget is None and self.bit_price is None:
                budget = record.get("budget")
        if stored:
            settings |= {"trace": None, "fading": Scenario.fading}
            split = stored_split(stored)
        given = {key: value for key, value in _settings(self).items() if value is not None}
        for key, kind in (("bits", int), ("distances", float)):
            if key in given:
                given[key] = _numbers(key, given[key], kind)
        if recording := self.recording(stored if self.fading in (None, "trace") else None):
            given = {"antennas": Scenario.antennas, "fading": Scenario.fading} | given
            given["trace"] = recording
        if self.budget is not None and self.bit_price is not None:
            raise ValueError("--budget replaces --bit-price; pass one of them")
        return Problem(
            changed(Scenario(**settings), **given),
            None if budget is None else checks.real("budget", budget, 0),
            split if self.split is None else checks.real("split", self.split, 0, 1, open=True),
        )


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    budget: float | None
    split: float

    @property
    def parts(self) -> tuple[Scenario, Scenario]:
        """The scenarios to fit on and to score on: for a trace, its first and second part."""
        return self.scenario.split(self.split) if self.scenario.trace else (self.scenario,) * 2


@dataclass(frozen=True)
class CommonFlags:
    scenario: Annotated[
        str | None,
        optional("NAME", "default"),
        tyro.conf.arg(help=f"A suite scenario to start from: {', '.join(SUITE)}."),
    ] = None
    seed: int = 0
    """Settles everything that is random."""


@dataclass(frozen=True)
class OutputFlags:
    """Where the results go."""

    out: Annotated[Path | None, optional("FOLDER", "a new one")] = None
    """The folder for the results."""
    overwrite: bool = False
    """Replace the results that --out holds."""
    json: bool = False
    """Print the results as JSON."""

    def folder(self, default: str) -> Path:
        return self.out or (Path(default) if self.overwrite else storage.unused_name(Path(default)))

    @contextmanager
    def held(self, default: str) -> Iterator[Path]:
        with storage.output_folder(self.folder(default), reuse=self.overwrite) as folder:
            yield folder


def parse(kind: type[T], arguments: Sequence[str], command: str, default: T | None = None) -> T:
    options: dict[str, Any] = {} if default is None else {"default": default}
    config = (tyro.conf.FlagCreatePairsOff,)
    return tyro.cli(kind, args=list(arguments), prog=f"fb-gym {command}", config=config, **options)


def _settings(holder: Any) -> dict[str, Any]:
    return {field.name: getattr(holder, field.name) for field in fields(Scenario)}


def _numbers(name: str, words: list[str], kind: type) -> list[Any]:
    try:
        return [kind(word) for word in " ".join(words).replace(",", " ").split()]
    except ValueError:
        noun = "integers" if kind is int else "numbers"
        checks.refuse(name, " ".join(words), f"{noun} separated by spaces or commas")
