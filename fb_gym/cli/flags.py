"""The flags that the commands share, and how flags are parsed."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tyro

from fb_gym import checks, storage
from fb_gym.cli.trace_flags import TraceFlags, optional
from fb_gym.problem import DEFAULT_SPLIT, Problem, Sizing, make_problem, split_of, stored_scenario
from fb_gym.scenario import Scenario
from fb_gym.suite import SUITE, scenario_or_named
from fb_gym.terminal import emit

T = TypeVar("T")


@dataclass(frozen=True)
class LinkFlags:
    """The link. Flags left out take their values from --scenario."""

    antennas: Annotated[int | None, optional("INT", "4")] = None
    """Transmit antennas, from 2 to 64."""
    receive_antennas: Annotated[int | None, optional("INT", "1")] = None
    """The receiver's, fewer than those. A report then names a subspace."""
    fading: Annotated[str | None, optional("MODEL", "gauss-markov")] = None
    """gauss-markov, clarke, block, "rician(k_db=6, correlation=0.5)", or your own subclass of
    models.Fading, as "mine.py:MyFading(spread=3)"."""
    doppler: Annotated[float | None, optional("FLOAT", "0.01")] = None
    """Cycles per slot, from 0 to 0.5."""
    slot_ms: Annotated[float | None, optional("FLOAT", "the trace's own")] = None
    """The length of a slot in milliseconds. Results are then also given by the second."""
    carrier_ghz: Annotated[float | None, optional("FLOAT", "none")] = None
    """The carrier frequency. With --speed-kmh and --slot-ms, it replaces --doppler."""
    speed_kmh: Annotated[float | None, optional("FLOAT", "none")] = None
    """The receiver's speed."""
    quantizer: Annotated[str | None, optional("MODEL", "sphere-cap")] = None
    """sphere-cap, rvq, 802.11, "type-i(n1=4, n2=1)", "enhanced-type-ii(n1=4, n2=1)",
    "wifi(bandwidth_mhz=40, grouping=2)", or your own, as mine.py:quantize or
    "mine.py:MyQuantizer(depth=2)"."""
    bits: Annotated[list[str] | None, optional("INT ...", "0 2 4 ... 30")] = None
    """The sizes on offer for a whole report, among them 0. By default they grow with --subbands
    and --receive-antennas, and on a trace with what its array needs."""
    distances: Annotated[list[str] | None, optional("FLOAT ...", "1")] = None
    """One for each link."""
    path_loss_exponent: Annotated[float | None, optional("FLOAT", "3")] = None
    """A link's leakage is weighted by its distance to minus this power."""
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

    def settings(self) -> dict[str, Any]:
        """The fields of a scenario that were given, but for the trace."""
        names = [field.name for field in fields(Scenario) if field.name != "trace"]
        given = {name: value for name in names if (value := vars(self).get(name)) is not None}
        for name, kind in (("bits", int), ("distances", float)):
            if name in given:
                given[name] = _numbers(name, given[name], kind)
        return given


@dataclass(frozen=True)
class ScenarioFlags(LinkFlags, TraceFlags):
    """The problem. Flags left out take their values from --scenario, or from the run."""

    slot_bits: Annotated[int | None, optional("INT", "no cap")] = None
    """A cap on one slot's bits over all links."""
    bit_price: Annotated[float | None, optional("FLOAT", "0.01")] = None
    """The cost of one bit, in units of leakage."""
    subbands: Annotated[int | None, optional("INT", "1")] = None
    """Channel vectors that one report covers. On a trace, that many consecutive streams."""
    budget: Annotated[float | None, optional("FLOAT", "none")] = None
    """Mean bits per slot over all links. It replaces the bit price."""

    def problem(
        self, name: str | None, record: Mapping[str, Any] | None = None, sizing: Sizing = "replaced"
    ) -> Problem:
        """The flags laid over the suite's scenario ``name``, a stored result's, or the defaults."""
        given = self.settings()
        base, budget, split, stored = Scenario(), self.budget, DEFAULT_SPLIT, None
        if name is not None:
            base, record = scenario_or_named(name), None
        elif record is not None:
            base = stored_scenario(record["scenario"], given)
            split, stored = split_of(record["scenario"]), record["scenario"]
            if budget is None and self.bit_price is None:
                budget = record.get("budget")
        return make_problem(
            base,
            self.with_recording(given, stored),
            budget=budget,
            split=split if self.split is None else self.split,
            slot_ms=self.slot_ms,
            carrier_ghz=self.carrier_ghz,
            speed_kmh=self.speed_kmh,
            sizing=sizing if record is None else "kept",
        )


@dataclass(frozen=True)
class CommonFlags:
    """What every command that works on one scenario takes."""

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
        """--out, or else ``default``, with a number added if that exists and is to be kept."""
        return self.out or (Path(default) if self.overwrite else storage.unused_name(Path(default)))

    def held(self, default: str) -> AbstractContextManager[Path]:
        """Yields ``folder(default)``, locked against other jobs and checked to be writable."""
        return storage.output_folder(self.folder(default), reuse=self.overwrite)


def file_lines(files: Mapping[str, object]) -> list[str]:
    """A line for each of a command's ``files``, by name."""
    return [f"{name + ':':<13}{path}" for name, path in files.items()]


def emit_result(kind: str, record: dict[str, Any], files: Mapping[str, Path]) -> None:
    """Print a ``record`` as JSON, with the paths of its ``files``."""
    paths = {name: str(path) for name, path in files.items()}
    emit(storage.to_json(kind, record | {"files": paths}))


def parse(
    kind: type[T],
    arguments: Sequence[str],
    command: str,
    default: T | None = None,
    pairs: bool = False,
) -> T:
    """The dataclass ``kind`` from the ``arguments`` of ``command``, laid over ``default``.

    With ``pairs``, a switch has both --name and --no-name, and not only the one that changes it.
    """
    options: dict[str, Any] = {} if default is None else {"default": default}
    config = () if pairs else (tyro.conf.FlagCreatePairsOff,)
    return tyro.cli(kind, args=list(arguments), prog=f"fb-gym {command}", config=config, **options)


def _numbers(name: str, words: list[str], kind: type) -> list[Any]:
    try:
        return [kind(word) for word in " ".join(words).replace(",", " ").split()]
    except ValueError:
        noun = "integers" if kind is int else "numbers"
        checks.refuse(name, " ".join(words), f"{noun} separated by spaces or commas")
