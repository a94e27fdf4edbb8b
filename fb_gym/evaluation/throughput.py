"""Throughput per user in the K-user network, for any policy or for the paper's rival schemes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.doubts import Doubt, warn_of
from fb_gym.evaluation.diagnostics import drift_warnings, skew_warnings
from fb_gym.evaluation.intervals import Interval, estimate
from fb_gym.evaluation.players import by_network, sample_on_links
from fb_gym.scenario import Scenario, changed, check_scenario, ideal, most_bits
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.medium import SHARED_STATE
from fb_gym.simulation.network import Network, check_snr, sinr, with_users
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.rivals import DifferentialFeedback, PerfectCSIT, SimpleFeedback

Scheme = Policy | Actor | PerfectCSIT | DifferentialFeedback

_RIVAL_BURN_IN = 400  # slots in which differential feedback works its first error off
_STEPS = 0.003, 0.95  # the range in which its step is searched, from a crawl to nearly a jump
_STEP_TOLERANCE = 0.1  # in the step's logarithm. The throughput is flat over that much
_TUNING_SLOTS = 400


@dataclass(frozen=True, kw_only=True)
class Throughput:
    """Means per user and slot, each with its 95% interval over independent networks.

    Attributes:
        throughput: ``log₂(1 + SINR)``, in bit/s/Hz.
        loss: what interference takes from the throughput that the same beams would give.
        interference: the summed interference power, at unit transmit power.
        leakage, rate: summed over the user's links.
        signalling: the bits that say which decision was taken: ``⌈log₂ D⌉`` for each link that
            took D distinct decisions. Add it to ``rate`` to compare with a fixed scheme.
        warnings: reasons to doubt these figures. Each is a ``str`` with a ``code``.
    """

    snr_db: float
    throughput: float
    throughput_interval: Interval
    loss: float
    loss_interval: Interval
    interference: float
    interference_interval: Interval
    leakage: float
    leakage_interval: Interval
    rate: float
    rate_interval: Interval
    signalling: int
    warnings: tuple[Doubt, ...] = ()


def evaluate_throughput(
    policy: Scheme,
    scenario: Scenario,
    seed: int = 0,
    *,
    users: int = 3,
    snr_db: float = 13.0,
    beam: str = "random",
    direct_bits: int | None = None,
    collisions: bool = False,
    networks: int = 256,
    slots: int = 1000,
) -> Throughput:
    """Score a policy, or one of ``fb_gym.rivals``, in a network where every receiver uses it.

    Args:
        policy: ``policy(g, delta) -> bits``, a rival scheme, or an ``Actor`` with the observations
            and actions of ``parallel_env``, a row for each receiver.
        scenario: the problem, with one distance or with ``users − 1``.
        seed: picks the channels.
        users: K, at most the number of antennas.
        snr_db: the transmit SNR.
        beam: ``"random"`` is a random direction in the null space, as in the paper. ``"steered"``
            is the one nearest to the user's own channel.
        direct_bits: for a steered beam, the bits a slot that describe the user's own channel.
            ``None`` is perfect knowledge.
        collisions: whether the receivers share one feedback channel; see ``fb_gym.collisions``.
        networks, slots: the size of the simulation, after its burn-in.

    Returns:
        A ``Throughput``. Its ``warnings`` are also issued as Python warnings.

    Examples:
        >>> result = evaluate_throughput(PerfectCSIT(), Scenario(), networks=32, slots=100)
        >>> round(result.loss, 6), round(result.throughput)
        (0.0, 4)
    """
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    network = with_users(check_scenario(scenario), users)
    options: dict[str, Any] = {"beam": beam, "direct_bits": direct_bits, "collisions": collisions}
    (result,) = throughputs(policy, network, [snr_db], source, networks, slots, **options)
    warn_of(result.warnings)
    return result


def throughputs(
    scheme: Scheme,
    scenario: Scenario,
    snrs_db: Sequence[float],
    source: np.random.Generator,
    networks: int,
    slots: int,
    **options: Any,
) -> list[Throughput]:
    """The result at each of ``snrs_db``, from one simulation: the SNR changes no decision.

    ``scenario`` has a link for each other user, ``source`` settles the channels, and ``options``
    are those of ``Network``. The other arguments are those of ``evaluate_throughput``.
    """
    snrs = np.array([check_snr(snr) for snr in snrs_db])
    users, burn_in = scenario.links + 1, None
    if isinstance(scheme, PerfectCSIT | DifferentialFeedback):
        # A rival brings its own kind of report, and perfect CSIT needs no link at all.
        scenario = changed(scenario, coding=Scenario.coding, slot_bits=None)
        scenario = scenario if scheme.bits else ideal(scenario)
        options["report"] = scheme.stage(scenario.antennas)
        burn_in = _RIVAL_BURN_IN + scenario.delay if scheme.bits else 0
        scheme = SimpleFeedback(scheme.bits)
    # Whether each link has ever sent each size.
    taken = np.zeros((scenario.links, most_bits(scenario) + 1), bool)

    def probe(record: Record, _: np.ndarray) -> Record:
        taken[np.arange(scenario.links), record["bits"].astype(np.intp)] = True
        signal, interference = record["signal"], record["interference"]
        rates = np.log2(1 + sinr(signal, interference, snrs))
        loss = np.log2(1 + sinr(signal, 0 * interference, snrs)) - rates
        return {"throughput": rates, "loss": loss, "interference": interference}

    samples = sample_on_links(
        scheme,
        scenario,
        source,
        SHARED_STATE if checks.flag("collisions", options.get("collisions", False)) else (),
        channels=users * checks.integer("networks", networks, 2),
        slots=slots,
        burn_in=burn_in,
        probes=[probe],
        make_links=partial(Network, **options),
    )
    samples = by_network(samples, users)
    units = samples.units
    shared: dict[str, Any] = {"signalling": sum(math.ceil(math.log2(d)) for d in taken.sum(axis=1))}
    for name in ("interference", "leakage", "rate"):
        shared |= estimate(name, units[name].sum(axis=-1))
    skewed = skew_warnings(units["leakage"].sum(axis=-1), "networks")
    shared["warnings"] = samples.warnings + skewed + drift_warnings(samples, scenario)
    return [
        Throughput(
            snr_db=float(snr), **(shared | estimate("throughput", rates) | estimate("loss", loss))
        )
        for snr, rates, loss in zip(snrs, units["throughput"].T, units["loss"].T, strict=True)
    ]


def tune_differential(
    scenario: Scenario,
    bits: int,
    seed: int = 0,
    *,
    users: int = 3,
    snr_db: float = 13.0,
    networks: int = 16,
) -> DifferentialFeedback:
    """Differential feedback with the step ν that gives the most throughput, as the paper has it.

    Args:
        scenario, users, snr_db: as for ``evaluate_throughput``.
        bits: sent on each link in every slot.
        seed: picks the channels of the search, which are not those that a score is taken on.
        networks: how many are simulated for each step that is tried.

    Examples:
        >>> scheme = tune_differential(Scenario(), bits=2, networks=2)
        >>> scheme.bits, 0.01 < scheme.step < 0.5
        (2, True)
    """
    from scipy.optimize import minimize_scalar

    network = with_users(check_scenario(scenario), users)

    def loss(log_step: float) -> float:
        scheme = DifferentialFeedback(bits, math.exp(log_step))
        source = draws.generator(seed, draws.Purpose.TUNING)
        (result,) = throughputs(scheme, network, [snr_db], source, networks, _TUNING_SLOTS)
        return -result.throughput

    bounds, options = np.log(_STEPS), {"xatol": _STEP_TOLERANCE}
    best = minimize_scalar(loss, bounds=bounds, method="bounded", options=options)
    return DifferentialFeedback(bits, math.exp(best.x))
