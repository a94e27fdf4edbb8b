"""``fb_gym.compare_throughput``, which ``fb-gym throughput`` also runs."""

import os
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from fb_gym import checks, storage
from fb_gym.airtime import USUAL_AIRTIME, Airtime
from fb_gym.comparisons.throughput import search
from fb_gym.comparisons.throughput.result import ThroughputComparison
from fb_gym.comparisons.throughput.rows import scored, steady_throughput, usual_networks
from fb_gym.comparisons.throughput.setting import ALONE, TOGETHER, Setting
from fb_gym.doubts import warn_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.problem import in_units
from fb_gym.scenario import Scenario, changed, sizes_by_error
from fb_gym.simulation.network import check_snr, with_users
from fb_gym.simulation.rivals import PerfectCSIT, SimpleFeedback
from fb_gym.suite import scenario_or_named
from fb_gym.terminal import option, working
from fb_gym.threads import one_thread
from fb_gym.workers.forking import Work, on_two_cores

_SIZES = 30  # twice the default steps, which reach errors of a millionth


@one_thread()
def compare_throughput(
    scenario: Scenario | str | None = None,
    *,
    users: int = 3,
    snr_db: float = 20.0,
    beam: str = "mmse",
    downlink: bool = True,
    airtime: Airtime = USUAL_AIRTIME,
    slot_ms: float | None = None,
    carrier_ghz: float | None = None,
    speed_kmh: float | None = None,
    bandwidth_mhz: float | None = None,
    seed: int = 0,
    networks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> ThroughputComparison:
    """Find the best period and the best thresholds by throughput net of airtime, with no bit price.

    It does what ``fb-gym throughput`` does, in some seconds.

    Args:
        scenario: a receiver's link, or a name of the suite. Its ``bit_price`` plays no part. If it
            has the default sizes, the search goes on to finer reports than those.
        users, snr_db, beam, downlink, airtime: as for ``evaluate_throughput``, but by default a
            downlink with MMSE beams at 20 dB, and ``Airtime(sounding=0.3, bits=400)``.
        slot_ms: the length of a slot, to show periods and airtimes in seconds too.
        carrier_ghz, speed_kmh: together with the slot length, they replace ``doppler``.
        bandwidth_mhz: to show throughput in Mbit/s too. The channel is flat over it.
        seed: settles everything that is random.
        networks: how many to score on. More give narrower intervals.
        out: a folder for the command's files, among them the HTML report. By default none.
        overwrite: replace the results that ``out`` holds.
        progress: show that work goes on, on a terminal or in a notebook.
        settings: fields of the scenario to change.

    Returns:
        A row for each rule. They print as a table, and a notebook shows a picture too.

    Examples:
        >>> result = compare_throughput(users=2, bits=(0, 30), networks=64)
        >>> result["alone"].gain < 0 < result["together"].gain < 0.01
        True
    """
    checks.known("argument", settings, [f.name for f in fields(Scenario) if f.name != "bit_price"])
    seed = checks.integer("seed", seed, 0)
    if networks is not None:
        networks = checks.integer("networks", networks, 2)
    if bandwidth_mhz is not None:
        bandwidth_mhz = checks.real(option("bandwidth_mhz"), bandwidth_mhz, 0, 1e9, open=True)
    base = scenario_or_named(Scenario() if scenario is None else scenario)
    link, slot_seconds, doubts = in_units(base, settings, slot_ms, carrier_ghz, speed_kmh)
    link = with_users(link, users, downlink)
    has_default_sizes = "bits" not in settings and link == changed(link, bits=Scenario.bits)
    if has_default_sizes and quantizer_of(link).any_size:
        link = replace(link, bits=sizes_by_error(link, _SIZES))
    setting = Setting(link, int(users), check_snr(snr_db), beam, bool(downlink), airtime)

    with ExitStack() as stack:
        if out is not None:
            reuse = checks.flag("overwrite", overwrite)
            folder = stack.enter_context(storage.output_folder(Path(out), reuse=reuse))
        stack.enter_context(working("searching", progress))
        result = _compared(setting, seed, networks, slot_seconds, bandwidth_mhz)
        result = replace(result, warnings=(*doubts, *result.warnings))
        if out is not None:
            result._write(folder)
    warn_of(result.warnings, stacklevel=3)  # past the decorator
    return result


def _compared(
    setting: Setting,
    seed: int,
    networks: int | None,
    slot_seconds: float | None,
    bandwidth_mhz: float | None,
) -> ThroughputComparison:
    periodic = search.best_periodic(setting, seed)
    works: list[Work] = [
        partial(search.best_threshold, setting, seed, ALONE, periodic),
        partial(search.best_threshold, setting, seed, TOGETHER, periodic),
        partial(search.period_curve, setting, seed, periodic),
        partial(steady_throughput, setting, seed, PerfectCSIT()),
        partial(steady_throughput, setting, seed, SimpleFeedback(0)),
    ]
    found = on_two_cores(here=[], anywhere=works, scenario=setting.scenario)
    *thresholds, (periods, shares), perfect, silent = found

    cycle = 2 * periodic.when  # users who pay for soundings of their own wait up to so long
    networks = networks or usual_networks(setting, cycle)
    rules, score = [periodic, *thresholds], partial(scored, setting, cycle, seed, networks, perfect)
    rows, doubts = score(rules)
    curve = shares * rows[0].net
    if not all(pays := [row.net > silent.value for row in rows[: len(rules)]]):
        pairs = zip(rules, pays, strict=True)
        rows, doubts = score([rule if paying else rule._replace(bits=0) for rule, paying in pairs])
    return ThroughputComparison(
        setting=setting,
        rows=rows,
        periods=periods.tolist(),
        curve=curve.tolist(),
        curve_bits=periodic.bits,
        seed=seed,
        networks=networks,
        slot_seconds=slot_seconds,
        bandwidth_mhz=bandwidth_mhz,
        warnings=tuple(doubts),
    )
