"""How a report travels: its overhead, the cap on a slot's bits, collisions, loss and delay."""

import math
from typing import NamedTuple

import numpy as np

from fb_gym.channel.draws import draw_uniform
from fb_gym.channel.jit import helper, kernel
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.scenario import Scenario, link_vectors


class _Admission(NamedTuple):
    overhead: float
    cap: float
    weights: np.ndarray
    """The path-loss weight of each of a receiver's links, (links,)."""


class _Network(NamedTuple):
    users: int
    links: int
    """Of each receiver."""


class _Loss(NamedTuple):
    chance: float
    vectors: int
    """Of each link."""


class _Delay(NamedTuple):
    predicted: bool
    """Whether the coding has put what is sent in ``held``. Otherwise it is ``u``."""


class _OnTheirWay(NamedTuple):
    directions: np.ndarray
    """What was sent in each of the last slots, as a ring, (delay, L)."""
    oldest: np.ndarray
    """The place in that ring of the one that arrives next."""


def admission(scenario: Scenario) -> Stage:
    """Adds the overhead to each request, and drops those that do not fit under the cap."""
    cap = math.inf if scenario.slot_bits is None else float(scenario.slot_bits)
    return Stage(
        _admit, parameters=_Admission(float(scenario.overhead_bits), cap, scenario.weights)
    )


def collisions(scenario: Scenario, users: int) -> Stage:
    """Loses all of a network's reports in a slot where two of its receivers send."""
    return Stage(_collide, parameters=_Network(users, scenario.links))


def loss(scenario: Scenario) -> Stage:
    """Loses each report, whole, with the chance ``scenario.loss``."""
    return Stage(_lose, parameters=_Loss(scenario.loss, link_vectors(scenario)))


def delay(scenario: Scenario, predicted: bool) -> Stage:
    """Sets ``held`` to what was sent ``scenario.delay`` slots ago."""
    state = _OnTheirWay(np.zeros((scenario.delay, scenario.antennas), complex), np.array(0))
    return Stage(_deliver, _fill, _Delay(predicted), state)


@kernel
def apply_cap(
    bits: np.ndarray, gain: np.ndarray, error: np.ndarray, weights: np.ndarray, cap: float
) -> None:
    """Turn requests (batch, links) into the bits that get sent, without playing the slot."""
    for n in range(len(bits)):
        _serve(bits[n], gain[n], error[n], weights, cap)


@helper
def _serve(
    bits: np.ndarray, gain: np.ndarray, error: np.ndarray, weights: np.ndarray, cap: float
) -> None:
    """Serve one receiver's requests by falling weighted g·δ, and zero those that do not fit."""
    waiting = 0.0
    for k in range(len(bits)):
        waiting += bits[k]
    served = 0  # a bit for each link
    while waiting > cap:
        first, most = -1, -1.0
        for k in range(len(bits)):
            leakage = weights[k] * gain[k] * error[k]
            if bits[k] > 0 and not served >> k & 1 and leakage > most:
                first, most = k, leakage
        if first < 0:
            return
        waiting -= bits[first]
        if bits[first] <= cap:
            cap -= bits[first]
            served |= 1 << first
        else:
            bits[first] = 0


@Compiled
def _admit(batch: Batch, parameters: _Admission, state: Nothing) -> None:
    links, weights = batch.links, parameters.weights
    bits, spent = links.bits, links.spent
    for n in range(len(bits)):
        spent[n] = bits[n] + parameters.overhead if bits[n] > 0 else 0.0
    if parameters.cap < math.inf:
        for first in range(0, len(bits), len(weights)):
            own = spent[first : first + len(weights)]
            _serve(own, links.gain[first:], links.error[first:], weights, parameters.cap)
    for n in range(len(bits)):
        bits[n] = links.arrived[n] = bits[n] if spent[n] > 0 else 0.0


@Compiled
def _collide(batch: Batch, parameters: _Network, state: Nothing) -> None:
    arrived, links = batch.links.arrived, parameters.links
    size = links * parameters.users
    for first in range(0, len(arrived), size):
        network, sender, collided = arrived[first : first + size], -1, False
        for n, bits in enumerate(network):
            if bits > 0:
                collided |= sender not in (-1, n // links)
                sender = n // links
        if collided:
            for n in range(size):
                network[n] = 0


@Compiled
def _lose(batch: Batch, parameters: _Loss, state: Nothing) -> None:
    arrived = batch.links.arrived
    for n in range(len(arrived)):
        generator = batch.report_draws[n * parameters.vectors]
        if arrived[n] > 0 and draw_uniform(generator) < parameters.chance:
            arrived[n] = 0


@Compiled
def _fill(batch: Batch, parameters: _Delay, state: _OnTheirWay) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            state.oldest[n] = 0
            for direction in state.directions[n]:
                for i in range(len(u)):
                    direction[i] = u[i]


@Compiled
def _deliver(batch: Batch, parameters: _Delay, state: _OnTheirWay) -> None:
    sent, slots = batch.held if parameters.predicted else batch.u, state.directions.shape[1]
    for n, held in enumerate(batch.held):
        oldest = state.directions[n, state.oldest[n]]
        for i in range(len(held)):
            held[i], oldest[i] = oldest[i], sent[n, i]
        state.oldest[n] = (state.oldest[n] + 1) % slots
