"""Throughput per user in the K-user network, for any policy or for the paper's rival schemes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym.airtime import Airtime
from fb_gym.channel import draws
from fb_gym.doubts import Doubt, warn_of
from fb_gym.evaluation.intervals import Interval, Mean
from fb_gym.evaluation.networks import Scheme, net_of, network_warnings, sample_networks
from fb_gym.evaluation.players import by_network
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.network import with_users
from fb_gym.simulation.rivals import DifferentialFeedback

_STEPS = 0.003, 0.95  # the range in which its step is searched, from a crawl to nearly a jump
_STEP_TOLERANCE = 0.1  # in the step's logarithm. The throughput is flat over that much
_TUNING_SLOTS = 400


@dataclass(frozen=True, kw_only=True)
class Throughput:
    """Means per user and slot, each with its 95% interval over independent networks.

    Attributes:
        throughput: ``log₂(1 + SINR)`` in bit/s/Hz, or with several receive antennas
            ``log₂ det(I + signal·(noise + interference)⁻¹)``.
        net: that times the share of time which the reports leave, which is 1 without an airtime.
        airtime: the share of time that they take.
        net_by_user: ``net`` for each receiver in turn, which differ if their policies do.
        loss: what interference takes from the throughput that the same beams would give.
        interference: the interference's power over all the user's antennas, at unit transmit power.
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
    net: float = math.nan
    net_interval: Interval = (math.nan, math.nan)
    airtime: float = 0.0
    net_by_user: tuple[float, ...] = ()


def evaluate_throughput(
    policy: Scheme,
    scenario: Scenario,
    seed: int = 0,
    *,
    users: int = 3,
    snr_db: float = 13.0,
    beam: str = "random",
    downlink: bool = False,
    direct_bits: int | None = None,
    collisions: bool = False,
    airtime: Airtime | None = None,
    networks: int = 256,
    slots: int = 1000,
) -> Throughput:
    """Score a policy, or one of ``fb_gym.rivals``, in a network of K users.

    Args:
        policy: ``policy(g, delta) -> bits``, a rival scheme, or an ``Actor`` with the observations
            and actions of ``parallel_env``, a row for each receiver. A network's receivers are
            neighbouring rows. A list, or a dict by the agents' names, gives each its own policy.
        scenario: the problem, with one distance or, unless on a downlink, with ``users − 1``.
        seed: picks the channels.
        users: K. Each gets a stream for each receive antenna, and there can be as many streams in
            all as transmit antennas.
        snr_db: the transmit SNR.
        beam: ``"random"`` is a random direction in the null space, as in the paper. ``"steered"``
            is the one nearest to the user's own channel. ``"mmse"`` comes nearer still, and lets as
            much interference through as the noise makes worthwhile.
        downlink: whether one transmitter serves all users, and knows their channels only from
            their reports. Otherwise each user has its own, as in the paper.
        direct_bits: the bits a slot that describe a user's channel to its own transmitter, for a
            steered or MMSE beam. ``None`` is perfect knowledge, which takes no airtime. A number is
            refused on a downlink, and beside an ``airtime``.
        collisions: whether the receivers share one feedback channel; see ``fb_gym.collisions``.
        airtime: what the reports take of the time, for ``net``.
        networks, slots: the size of the simulation, after its burn-in.

    Returns:
        A ``Throughput``. Its ``warnings`` are also issued as Python warnings.

    Examples:
        >>> from fb_gym.rivals import PerfectCSIT
        >>> result = evaluate_throughput(PerfectCSIT(), Scenario(), networks=32, slots=100)
        >>> round(result.loss, 6), round(result.throughput)
        (0.0, 4)
    """
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    (result,) = throughputs(
        policy,
        with_users(check_scenario(scenario), users, downlink),
        [snr_db],
        source,
        networks,
        slots,
        users=users,
        beam=beam,
        downlink=downlink,
        direct_bits=direct_bits,
        collisions=collisions,
        airtime=airtime,
    )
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

    The arguments are those of ``sample_networks``.
    """
    samples, signalling = sample_networks(
        scheme, scenario, snrs_db, source, networks, slots, **options
    )
    of_networks = by_network(samples, users := samples.channels // networks)
    units, taken = of_networks.units, of_networks.units["airtime"]
    left = max(1 - float(taken.mean()), 0)
    shared: dict[str, Any] = {"signalling": signalling, "airtime": float(taken.mean())}
    for name in ("leakage", "rate"):
        shared |= Mean.of(units[name].sum(axis=-1)).fields(name)
    shared["warnings"] = network_warnings(of_networks, scenario)
    by_snr = {name: units[name] for name in ("throughput", "loss", "interference")}
    by_snr["net"] = net_of(units["throughput"], taken)
    by_user = left * samples.units["throughput"].reshape(networks, users, -1).mean(axis=0)

    def result(column: int) -> Throughput:
        own: dict[str, Any] = {"net_by_user": tuple(by_user[:, column].tolist())}
        for name, values in by_snr.items():
            own |= Mean.of(values[:, column]).fields(name)
        return Throughput(snr_db=float(snrs_db[column]), **shared, **own)

    return [result(column) for column in range(len(snrs_db))]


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
