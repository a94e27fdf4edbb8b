"""Throughput per user in the K-user network, for any policy or for the paper's rival schemes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.evaluation.intervals import Interval, estimate
from fb_gym.scenario import MAX_BITS, Scenario, changed, check_scenario, ideal
from fb_gym.simulation.medium import informed
from fb_gym.simulation.network import Network, check_snr, sinr, with_users
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.rivals import DifferentialFeedback, PerfectCSIT, SimpleFeedback
from fb_gym.simulation.sampling import simulate

Scheme = Policy | PerfectCSIT | DifferentialFeedback

_RIVAL_BURN_IN = 400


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
        policy: ``policy(g, delta) -> bits``, or a rival scheme.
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
    """
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    network = with_users(check_scenario(scenario), users)
    options: dict[str, Any] = {"beam": beam, "direct_bits": direct_bits, "collisions": collisions}
    return throughputs(policy, network, [snr_db], source, networks, slots, **options)[0]


def throughputs(
    scheme: Scheme,
    scenario: Scenario,
    snrs_db: Sequence[float],
    source: np.random.Generator,
    networks: int,
    slots: int,
    **options: Any,
) -> list[Throughput]:
    """The result at each SNR from one simulation. The SNR changes no decision."""
    snrs = np.array([check_snr(snr) for snr in snrs_db])
    users, burn_in = scenario.links + 1, None
    if isinstance(scheme, PerfectCSIT | DifferentialFeedback):
        # A rival brings its own kind of report, and perfect CSIT needs no link at all.
        scenario = changed(scenario, coding=Scenario.coding, slot_bits=None)
        scenario = scenario if scheme.bits else ideal(scenario)
        options["report"] = scheme.stage(scenario.antennas)
        burn_in = _RIVAL_BURN_IN + scenario.delay if scheme.bits else 0
        scheme = SimpleFeedback(scheme.bits)
    taken = np.zeros((scenario.links, MAX_BITS + 1), bool)

    def probe(record: Record, _: np.ndarray) -> Record:
        taken[np.arange(scenario.links), record["bits"].astype(np.intp)] = True
        signal, interference = record["signal"], record["interference"]
        rates = np.log2(1 + sinr(signal, interference, snrs))
        loss = np.log2(1 + sinr(signal, 0 * interference, snrs)) - rates
        return {"throughput": rates, "loss": loss, "interference": interference}

    policy, world = informed(scheme, partial(Network, **options))
    units = simulate(
        policy,
        scenario,
        source,
        channels=users * checks.integer("networks", networks, 2),
        slots=slots,
        burn_in=burn_in,
        probes=[probe],
        world=world,
    ).units
    # The users of one network share beams, so only whole networks are independent.
    units = {name: x.reshape(networks, users, -1).mean(axis=1) for name, x in units.items()}
    shared: dict[str, Any] = {"signalling": sum(math.ceil(math.log2(d)) for d in taken.sum(axis=1))}
    for name in ("interference", "leakage", "rate"):
        shared |= estimate(name, units[name].sum(axis=-1))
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
    """Differential feedback with the step ν that gives the most throughput, as the paper has it."""
    from scipy.optimize import minimize_scalar

    network = with_users(check_scenario(scenario), users)

    def loss(log_step: float) -> float:
        scheme = DifferentialFeedback(bits, math.exp(log_step))
        source = draws.generator(seed, draws.Purpose.TUNING)
        return -throughputs(scheme, network, [snr_db], source, networks, 400)[0].throughput

    bounds = math.log(0.003), math.log(0.95)
    best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.1})
    return DifferentialFeedback(bits, math.exp(best.x))
