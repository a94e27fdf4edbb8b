"""How a report travels: its overhead, the cap on a slot's bits, collisions, loss and delay."""

import math

import numpy as np

from fb_gym.channel.draws import load, store, uniform
from fb_gym.channel.jit import helper, kernel
from fb_gym.channel.stages import ARRIVED, BITS, ERROR, GAIN, SPENT, Batch, Compiled, Stage
from fb_gym.scenario import Scenario


def admission(scenario: Scenario) -> Stage:
    """Adds the overhead to each request, and drops those that do not fit under the cap."""
    cap = math.inf if scenario.slot_bits is None else scenario.slot_bits
    return Stage(_admit, numbers=[scenario.overhead_bits, cap, *scenario.weights])


def collisions(scenario: Scenario) -> Stage:
    """For networks of one receiver more than ``scenario`` has links, which share one channel."""
    return Stage(_collide, numbers=[scenario.links])


def loss(scenario: Scenario) -> Stage:
    return Stage(_lose, numbers=[scenario.loss])


def delay(scenario: Scenario, predicted: bool) -> Stage:
    """A queue of what the reports say. Where ``predicted``, the coding has put that in ``held``."""
    return Stage(_queue, _fill, [predicted], memory=2 + 2 * scenario.antennas * scenario.delay)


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
    served = 0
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
def _admit(batch: Batch) -> None:
    table, overhead, cap, weights = (
        batch.table,
        batch.numbers[0],
        batch.numbers[1],
        batch.numbers[2:],
    )
    bits, spent, arrived = table[BITS], table[SPENT], table[ARRIVED]
    for n in range(len(bits)):
        spent[n] = bits[n] + overhead if bits[n] > 0 else 0.0
    if cap < math.inf:
        for first in range(0, len(bits), len(weights)):
            own = spent[first : first + len(weights)]
            _serve(own, table[GAIN][first:], table[ERROR][first:], weights, cap)
    for n in range(len(bits)):
        bits[n] = arrived[n] = bits[n] if spent[n] > 0 else 0.0


@Compiled
def _collide(batch: Batch) -> None:
    arrived, links = batch.table[ARRIVED], int(batch.numbers[0])
    for first in range(0, len(arrived), links * (links + 1)):
        network, sender, collided = arrived[first : first + links * (links + 1)], -1, False
        for n, bits in enumerate(network):
            if bits > 0:
                collided |= sender not in (-1, n // links)
                sender = n // links
        for n in range(len(network) * collided):
            network[n] = 0


@Compiled
def _lose(batch: Batch) -> None:
    for n, generator in enumerate(batch.report_draws):
        if batch.table[ARRIVED, n] > 0:
            coin, state = uniform(load(generator))
            store(state, generator)
            if coin < batch.numbers[0]:
                batch.table[ARRIVED, n] = 0


@Compiled
def _fill(batch: Batch) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            batch.memory[n, 0], queue = 0, batch.memory[n][2:].view(np.complex128)
            for i in range(len(queue)):
                queue[i] = u[i % len(u)]


@Compiled
def _queue(batch: Batch) -> None:
    sent = batch.held if batch.numbers[0] else batch.u
    for n, held in enumerate(batch.held):
        oldest, queue = int(batch.memory[n, 0]), batch.memory[n][2:].view(np.complex128)
        for i in range(len(held)):
            held[i], queue[oldest + i] = queue[oldest + i], sent[n, i]
        batch.memory[n, 0] = (oldest + len(held)) % len(queue)
