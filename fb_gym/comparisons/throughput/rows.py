"""Scoring the tuned rules on the same channels, which are not those of the search.

A slow channel keeps its gain for long, so a mean throughput is mostly a sample of gains. Its ratio
to that of perfect CSI on the same channels is far steadier, and perfect CSI is cheap to sample on
its own. So each figure is that ratio times that sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.throughput.setting import ALONE, PERIODIC, TOGETHER, Rule, Setting
from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import Interval, Mean
from fb_gym.evaluation.networks import Scheme, net_of, network_warnings, sample_networks
from fb_gym.evaluation.players import by_network
from fb_gym.scenario import changed
from fb_gym.simulation.policies import reset_policy
from fb_gym.simulation.rivals import PerfectCSIT
from fb_gym.simulation.sampling import Samples

PERFECT = "perfect"
NAMES = {
    PERIODIC: "periodic",
    ALONE: "threshold, alone",
    TOGETHER: "threshold, together",
    PERFECT: "perfect CSI",
}

_SAMPLES, _LEAST_NETWORKS = 1e6, 32  # users' slots for each rule, which give a gain to about 0.05%
_STEADY_SAMPLES, _STEADY_SLOTS = 1e6, 64


@dataclass(frozen=True, kw_only=True)
class RuleResult:
    """The best rule of one kind. Figures are means for each user, with their 95% intervals.

    Attributes:
        key: ``"periodic"``, ``"alone"``, ``"together"`` or ``"perfect"``.
        name: that, as the table has it.
        bits: the size of its reports. It is 0 if it is best never to report, and for perfect CSI.
        period: the slots between reports, if it is periodic and reports at all.
        level: likewise its threshold on g·δ, which is weighted by the path loss.
        net: the throughput in bit/s/Hz, times the share of time that the reports leave.
        gain: by what share that is above periodic feedback's. Its interval is paired.
        airtime: the share of time that the reports take.
        rate: the bits a slot.
        policy: for ``evaluate_throughput``, with the result's ``scenario``.
    """

    key: str
    name: str
    bits: int = 0
    period: int | None = None
    level: float | None = None
    net: float
    net_interval: Interval
    gain: float
    gain_interval: Interval
    airtime: float
    rate: float
    policy: Scheme = field(repr=False)


def usual_networks(setting: Setting, cycle: float) -> int:
    """How many to score on, for rules that report about every ``cycle`` slots."""
    return setting.networks(_SAMPLES, setting.lengths(cycle)[0], _LEAST_NETWORKS)


def steady_throughput(setting: Setting, seed: int, scheme: Scheme) -> Mean:
    """That of perfect CSI or of silence, which need no burn-in and depend on no motion."""
    link = setting.scenario
    link = changed(link, fading="block") if fading_of(link).gaussian else link
    networks = setting.networks(_STEADY_SAMPLES, _STEADY_SLOTS, _LEAST_NETWORKS)
    source = draws.generator(seed, draws.Purpose.EVALUATION, 2)
    samples = _played(replace(setting, scenario=link), scheme, source, networks, _STEADY_SLOTS, 0)
    return Mean.of(samples.units["throughput"][:, 0])


def scored(
    setting: Setting, cycle: float, seed: int, networks: int, perfect: Mean, rules: Sequence[Rule]
) -> tuple[list[RuleResult], list[Doubt]]:
    """The rows of ``rules``, of which the first is periodic, and of perfect CSI; and any doubts.

    They report about every ``cycle`` slots, and ``perfect`` is the ``steady_throughput``.
    """

    def played(scheme: Scheme) -> Samples:
        source = draws.generator(seed, draws.Purpose.EVALUATION)
        return _played(setting, scheme, source, networks, *setting.lengths(cycle))

    schemes: dict[str, Scheme] = {rule.kind: rule.policy(setting) for rule in rules}
    schemes[PERFECT] = PerfectCSIT()
    samples = {key: played(scheme) for key, scheme in schemes.items()}
    nets = {
        key: net_of(each.units["throughput"], each.units["airtime"])[:, 0]
        for key, each in samples.items()
    }

    def row(key: str, **parameters: Any) -> RuleResult:
        lost, behind = (Saving.between(nets[key], nets[other]) for other in (PERFECT, PERIODIC))
        net = perfect.value * (1 - lost.share)
        spread = math.hypot(lost.spread, perfect.half_width() / perfect.value)
        return RuleResult(
            key=key,
            name=NAMES[key],
            net=net,
            net_interval=(net * (1 - spread), net * (1 + spread)),
            gain=0 - behind.share,  # unlike a minus sign, this leaves no −0.0
            gain_interval=(0 - behind.interval[1], 0 - behind.interval[0]),
            airtime=samples[key].total("airtime"),
            rate=samples[key].total("rate"),
            policy=schemes[key],
            **parameters,
        )

    rows = [row(rule.kind, **_parameters(rule)) for rule in rules]
    doubts = [
        doubt.about(NAMES[rule.kind])
        for rule in rules
        for doubt in network_warnings(samples[rule.kind], setting.scenario)
    ]
    return [*rows, row(PERFECT)], doubts


def _played(setting: Setting, scheme: Scheme, source: np.random.Generator, *sizes: int) -> Samples:
    """``sizes`` are the networks, slots and burn-in. Whole networks are the units."""
    link, snrs = setting.scenario, [setting.snr_db]
    samples, _ = sample_networks(scheme, link, snrs, source, *sizes, **setting.options)
    reset_policy(scheme)
    return by_network(samples, setting.users)


def _parameters(rule: Rule) -> dict[str, Any]:
    when = {"period": int(rule.when)} if rule.kind == PERIODIC else {"level": rule.when}
    return {"bits": rule.bits} | when if rule.bits else {}
