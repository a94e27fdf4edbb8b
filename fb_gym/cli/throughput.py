"""``fb-gym throughput``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, OmitArgPrefixes, arg

from fb_gym.airtime import USUAL_AIRTIME, Airtime
from fb_gym.cli.flags import CommonFlags, LinkFlags, OutputFlags, emit_result, file_lines, parse
from fb_gym.cli.trace_flags import optional
from fb_gym.terminal import say


@dataclass(frozen=True)
class AirtimeFlags:
    """What reports take of the time: in slots, or with --slot-ms in µs and Mbit/s."""

    sounding: Annotated[float | None, optional("FLOAT", f"{USUAL_AIRTIME.sounding:g}")] = None
    """The slots that are lost whenever anyone reports. Those who report together share them."""
    sounding_us: Annotated[float | None, optional("FLOAT", "none")] = None
    """The same in microseconds."""
    airtime_bits: Annotated[float | None, optional("FLOAT", f"{USUAL_AIRTIME.bits:g}")] = None
    """So many bits of reports take one slot."""
    feedback_mbps: Annotated[float | None, optional("FLOAT", "none")] = None
    """In place of that, the rate at which reports are sent."""

    def airtime(self, slot_ms: float | None) -> Airtime:
        sounding, bits = self.sounding, self.airtime_bits
        if self.sounding_us is not None:
            if sounding is not None or slot_ms is None:
                raise ValueError("--sounding-us replaces --sounding, and needs --slot-ms")
            sounding = Airtime.from_units(slot_ms=slot_ms, sounding_us=self.sounding_us).sounding
        if self.feedback_mbps is not None:
            if bits is not None or slot_ms is None:
                raise ValueError("--feedback-mbps replaces --airtime-bits, and needs --slot-ms")
            bits = Airtime.from_units(slot_ms=slot_ms, feedback_mbps=self.feedback_mbps).bits
        return Airtime(
            USUAL_AIRTIME.sounding if sounding is None else sounding,
            USUAL_AIRTIME.bits if bits is None else bits,
        )


@dataclass(frozen=True)
class Throughput(CommonFlags):
    """Find the best period and the best thresholds, by the throughput that their reports leave.

    It needs no bit price. It prints a table, says whether choosing the moment to report is worth
    anything, and writes an HTML report. Unless --bits is given, it also tries larger sizes.
    """

    users: int = 3
    """Each gets a stream for each receive antenna."""
    snr_db: float = 20.0
    """A transmitter's power over the noise at one antenna."""
    beam: Annotated[str, arg(metavar="NAME")] = "mmse"
    """mmse, steered (zero-forcing), or random (zero-forcing, as in the paper)."""
    downlink: bool = True
    """One transmitter serves all users. Otherwise each has its own, as in the paper."""
    bandwidth_mhz: Annotated[float | None, optional("FLOAT", "none")] = None
    """Gives the throughput in Mbit/s too. The channel is flat over it."""
    networks: Annotated[int | None, optional("INT", "enough for about 0.1%")] = None
    """Networks to score on. More give narrower intervals."""
    time: OmitArgPrefixes[AirtimeFlags] = field(default_factory=AirtimeFlags)
    link: OmitArgPrefixes[LinkFlags] = field(default_factory=LinkFlags)
    output: OmitArgPrefixes[FlagCreatePairsOff[OutputFlags]] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Throughput, arguments, "throughput", pairs=True)
    link, airtime = flags.link, flags.time.airtime(flags.link.slot_ms)
    from fb_gym.comparisons.shown import PAGE
    from fb_gym.comparisons.throughput.interface import compare_throughput
    from fb_gym.comparisons.throughput.result import PICTURE

    names = ("users", "snr_db", "beam", "downlink", "bandwidth_mhz", "seed", "networks")
    folder = flags.output.folder("results/throughput")
    result = compare_throughput(
        flags.scenario,
        airtime=airtime,
        slot_ms=link.slot_ms,
        carrier_ghz=link.carrier_ghz,
        speed_kmh=link.speed_kmh,
        out=folder,
        overwrite=flags.output.overwrite,
        **{name: getattr(flags, name) for name in names},
        **link.settings(),
    )
    files = {"picture": folder / PICTURE, "report": folder / PAGE}
    if flags.output.json:
        emit_result("throughput", result.record(), files)
    else:
        say(*file_lines(files), "")
        replace(result.table(), notes=result.captions()).show()
