"""What ``compare_throughput`` returns, and its table, closing lines, picture and files."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fb_gym.channel.fading import fading_of
from fb_gym.comparisons.shown import Shown, warning_lines
from fb_gym.comparisons.throughput.rows import PERFECT, RuleResult
from fb_gym.comparisons.throughput.setting import ALONE, LONGEST_PERIOD, PERIODIC, TOGETHER, Setting
from fb_gym.descriptions import describe, for_reading
from fb_gym.doubts import Doubt, with_codes
from fb_gym.presentation.tables import Table, with_interval
from fb_gym.scenario import Scenario
from fb_gym.terminal import option
from fb_gym.units import three_digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE = "throughput.png"

_WORTHWHILE = 0.01  # a smaller gain in net throughput is called next to nothing
_BEAMS = {"random": "random zero-forcing", "steered": "steered zero-forcing", "mmse": "MMSE"}
_LINES = {ALONE: ("C1", "--"), TOGETHER: ("C2", "-."), PERFECT: ("0.3", ":")}


@dataclass(frozen=True, kw_only=True, repr=False)
class ThroughputComparison(Shown):
    """The best rule of each kind, by net throughput. It prints as a table with its conclusion.

    ``result["periodic"]`` is the row with that ``key`` or name.

    Attributes:
        setting: has the network's ``users``, ``snr_db``, ``beam``, ``downlink`` and ``airtime``.
        rows: periodic feedback, a threshold for users alone and together, and perfect CSI.
        periods, curve: some periods, and the net throughput at each with ``curve_bits`` a report.
        seed, slot_seconds, bandwidth_mhz: as they were asked for.
        networks: how many were scored.
        warnings: why some figure may mislead, each with a ``code``.
    """

    setting: Setting
    rows: list[RuleResult]
    periods: list[int]
    curve: list[float]
    curve_bits: int
    seed: int
    networks: int
    slot_seconds: float | None
    bandwidth_mhz: float | None
    warnings: tuple[Doubt, ...]

    _ALT = "Net throughput against the period"

    @property
    def scenario(self) -> Scenario:
        """A receiver's links, with the sizes that were searched."""
        return self.setting.scenario

    def __getitem__(self, name: str) -> RuleResult:
        for row in self.rows:
            if name in (row.key, row.name):
                return row
        raise KeyError(f"no row is called {name!r}; there are {[row.key for row in self.rows]}")

    def __iter__(self) -> Iterator[RuleResult]:
        return iter(self.rows)

    def verdict(self) -> str:
        """A sentence that says whether choosing the moment is worth anything here."""
        best = max(self[ALONE], self[TOGETHER], key=lambda row: row.net)
        low, high = best.gain_interval
        size = f"{abs(best.gain):.2%} ±{50 * (high - low):.2f}"
        if not (best.bits or self[PERIODIC].bits):
            return "Choosing the moment is worth nothing here: no report pays for its airtime."
        if low <= 0 and high >= _WORTHWHILE:
            worth = f"is not shown to pay here, and more {option('networks')} would tell"
        elif low <= 0:
            worth = "is worth nothing here"
        else:
            worth = "pays here" if best.gain >= _WORTHWHILE else "is worth next to nothing here"
        return (
            f"Choosing the moment {worth}: the best threshold, for users {best.key}, gives {size} "
            f"{'more' if best.gain >= 0 else 'less'} net throughput than the best period."
        )

    def table(self) -> Table:
        """The table with its captions. It has ``text()``, ``html()`` and ``latex()``."""
        return self._table([*warning_lines(self.warnings), *self.captions()])

    def captions(self) -> list[str]:
        """What a reader needs to know about the table. The last is the ``verdict``."""
        return [*self._about_the_network(), *self._about_the_rules(), self.verdict()]

    def picture(self) -> "Figure":
        """Net throughput against the period, with a line for each other row."""
        from fb_gym.presentation import plots

        scale, unit = (self.bandwidth_mhz, "Mbit/s") if self.bandwidth_mhz else (1, "bit/s/Hz")
        slot = f" of {1000 * self.slot_seconds:.4g} ms" if self.slot_seconds else ""
        figure, axes = plots.single(
            xlabel=f"period, in slots{slot}", ylabel=f"net {unit} for each user", xscale="log"
        )
        label = f"periodic, {self.curve_bits} bits a report"
        axes.plot(self.periods, [scale * net for net in self.curve], marker=".", label=label)
        if (best := self[PERIODIC]).period:
            axes.plot(best.period, scale * best.net, "oC0", label=f"best period: {best.period}")
        for key, (colour, style) in _LINES.items():
            label = f"{self[key].name}: {self[key].gain:+.1%}"
            axes.axhline(scale * self[key].net, color=colour, linestyle=style, label=label)
        plots.plain_ticks(axes.xaxis)
        axes.legend(loc="lower center", fontsize="small")
        return figure

    def record(self) -> dict[str, Any]:
        """Everything as JSON values, as ``fb-gym throughput --json`` prints it."""
        network = vars(self.setting) | {"airtime": asdict(self.setting.airtime)}
        figures = {
            **network,
            "scenario": describe(self.scenario),
            **{name: getattr(self, name) for name in ("seed", "slot_seconds", "bandwidth_mhz")},
            "networks": self.networks,
            "policies": [self._row_record(row) for row in self.rows],
            "curve": {"bits": self.curve_bits, "periods": self.periods, "net": self.curve},
            "verdict": self.verdict(),
            "warnings": list(self.warnings),
            "captions": self.captions(),
        }
        return dict(with_codes(figures))

    def _write(self, folder: Path) -> None:
        from fb_gym.comparisons.files import write_files

        settings = for_reading(describe(self.scenario)) | {"bit_price": None}
        write_files(
            folder,
            "throughput",
            self.record(),
            self._table(warning_lines(self.warnings)),
            {"throughput": self._png},
            template="comparisons/throughput/report.html",
            settings=settings,
        )

    def _row_record(self, row: RuleResult) -> dict[str, Any]:
        figures = {name: value for name, value in vars(row).items() if name != "policy"}
        return figures | {"net_mbps": self.bandwidth_mhz and self.bandwidth_mhz * row.net}

    def _table(self, notes: list[str]) -> Table:
        lines = [self._cells(row) for row in self.rows]
        return Table(list(lines[0]), [list(line.values()) for line in lines], 2, notes)

    def _cells(self, row: RuleResult) -> dict[str, str]:
        cells = {
            "rule": row.name,
            "reports": self._in_words(row),
            "net bit/s/Hz": with_interval(row.net, row.net_interval),
        }
        if band := self.bandwidth_mhz:
            low, high = row.net_interval
            cells["net Mbit/s"] = with_interval(band * row.net, (band * low, band * high))
        gain = "+" * (row.gain > 0) + with_interval(row.gain, row.gain_interval, percent=True)
        return cells | {
            "over periodic": gain * (row.key != PERIODIC),
            "airtime": f"{row.airtime:.1%}",
            "bits/slot": f"{row.rate:.2f}",
        }

    def _in_words(self, row: RuleResult) -> str:
        if not row.bits:
            return "exact, and free" if row.key == PERFECT else "never"
        if row.period is None:
            return f"{row.bits} bits if {'mean ' * (row.key == TOGETHER)}gδ > {row.level:.3g}"
        slots = "slot" if row.period == 1 else f"{row.period} slots"
        time = self.slot_seconds and f" ({three_digits(1000 * self.slot_seconds * row.period)} ms)"
        return f"{row.bits} bits every {slots}{time or ''}"

    def _about_the_network(self) -> Iterator[str]:
        setting, link, airtime = self.setting, self.scenario, self.setting.airtime
        where = "on a downlink" if setting.downlink else "with a transmitter each"
        fading = f"{describe(link)['fading']} fading"
        fading += f" at doppler {link.doppler:.3g}" * bool(fading_of(link).correlation())
        receive = f" and {link.receive_antennas} receive" * (link.receive_antennas > 1)
        yield (
            f"{setting.users} users {where}: {link.antennas} transmit{receive} antennas, "
            f"{_BEAMS[setting.beam]} beams, {setting.snr_db:g} dB, {fading}."
        )
        sounding, rate = f"{airtime.sounding:.4g} slot{'s' * (airtime.sounding != 1)}", ""
        if self.slot_seconds:
            sounding += f" ({three_digits(1e6 * self.slot_seconds * airtime.sounding)} µs)"
            rate = f" ({(airtime.bits or 0) / self.slot_seconds / 1e6:.4g} Mbit/s)"
        bits = f"{airtime.bits:g} bits take one slot{rate}" if airtime.bits else "bits are free"
        yield f"A sounding takes {sounding}, and {bits}."
        if not setting.downlink and setting.beam != "random":
            yield "Each transmitter knows its own user's channel, at no airtime."
        if self.bandwidth_mhz:
            yield f"The channel is flat, so one report serves all {self.bandwidth_mhz:g} MHz."
        yield (
            f"Figures are for each user. ± is a 95% interval over {self.networks:,} networks, the "
            "same for every rule."
        )

    def _about_the_rules(self) -> Iterator[str]:
        best, sizes = self[PERIODIC], self.scenario.bits
        if len(sizes) > 2 and any(row.bits == max(sizes) for row in self.rows):
            yield f"No size above {max(sizes)} bits was on offer; {option('bits')} sets others."
        if best.period == LONGEST_PERIOD:
            yield f"No period above {LONGEST_PERIOD} slots was tried."
        nets = dict(zip(self.periods, self.curve, strict=True))
        others = {round(factor * (best.period or 0)) for factor in (1 / 4, 4)} & nets.keys()
        if losses := [f"of {n} would lose {1 - nets[n] / best.net:.1%}" for n in sorted(others)]:
            yield f"A period {', and one '.join(losses)}."
