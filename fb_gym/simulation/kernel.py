"""The link kernel: one slot of feedback and fading for a batch of receivers and their links.

Every env, solver and evaluation runs on these two functions, through ``Links``. State is packed
into few arrays, because each argument adds to the cost of a call and a single env pays it every
slot. With n receivers, k links and L antennas:

- ``vectors`` (n, k, 2, L): the channel h and the transmitter's direction u;
- ``words`` (n, k, 10): the fading generator, the quantizer's generator, the slot and the stream;
- ``rays`` (n, k, L, ·): Clarke fading's state, or no elements;
- ``trace`` (slots, streams, L): the recording, or no elements;
- ``settings``: the scenario's numbers, then the links' weights;
- ``table`` (ROWS, n, k): the next slot's gain and error, and the last slot's outcome.
"""

import math

import numpy as np

from fb_gym.channel.draws import fork
from fb_gym.channel.fading import CLARKE, TRACE, clarke_start, clarke_step, gauss_markov_step
from fb_gym.channel.jit import helper, kernel
from fb_gym.feedback.quantizers import mean_error, quantize

GAIN, ERROR, BITS, LEAKAGE, COST, ROWS = range(6)
KIND, RHO, DOPPLER, RVQ, PRICE, CAP, WEIGHTS = range(7)
_NOISE, _SLOT, _STREAM, LINK_WORDS = 4, 8, 9, 10


@helper
def _observe(h: np.ndarray, u: np.ndarray, antennas: int) -> tuple[float, float]:
    gain, along = 0.0, 0j
    for i in range(antennas):
        gain += h[i].real ** 2 + h[i].imag ** 2
        along += h[i].conjugate() * u[i]
    return gain, max(0.0, 1 - (along.real**2 + along.imag**2) / gain)


@helper
def _replay(h: np.ndarray, trace: np.ndarray, slot: np.int64, stream: np.int64) -> None:
    # The observation after the last slot shows that slot again: a recording never wraps round.
    for i in range(len(h)):
        h[i] = trace[np.minimum(slot, len(trace) - 1), stream, i]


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


@kernel
def apply_cap(
    bits: np.ndarray, gain: np.ndarray, error: np.ndarray, weights: np.ndarray, cap: float
) -> None:
    """Turn requests into the bits that get sent, in place and without playing the slot."""
    for n in range(len(bits)):
        _serve(bits[n], gain[n], error[n], weights, cap)


@kernel
def start(
    vectors: np.ndarray,
    words: np.ndarray,
    rays: np.ndarray,
    trace: np.ndarray,
    settings: np.ndarray,
    table: np.ndarray,
    observation: np.ndarray,
    seeders: np.ndarray,
    receivers: np.ndarray,
    slots: np.ndarray,
    streams: np.ndarray,
) -> None:
    """Give each of ``receivers`` stationary channels and transmitters that know nothing."""
    for row, n in enumerate(receivers):
        for k in range(vectors.shape[1]):
            h, u, state = vectors[n, k, 0], vectors[n, k, 1], words[n, k]
            fork(seeders[n], state)
            fork(seeders[n], state[_NOISE:])
            state[_SLOT], state[_STREAM] = slots[row], streams[row, k]
            if settings[KIND] == TRACE:
                _replay(h, trace, slots[row], streams[row, k])
            elif settings[KIND] == CLARKE:
                clarke_start(rays[n, k], settings[DOPPLER], state)
                clarke_step(h, rays[n, k], np.int64(0))
            else:
                gauss_markov_step(h, len(h), 0.0, state)
            gauss_markov_step(u, len(u), 0.0, state[_NOISE:])
            length = math.sqrt(_observe(u, u, len(u))[0])
            for i in range(len(u)):
                u[i] /= length
            table[GAIN, n, k], table[ERROR, n, k] = _observe(h, u, len(u))
            observation[n, 2 * k] = table[GAIN, n, k]
            observation[n, 2 * k + 1] = table[ERROR, n, k]


@helper
def _step(
    vectors: np.ndarray,
    words: np.ndarray,
    rays: np.ndarray,
    trace: np.ndarray,
    settings: np.ndarray,
    table: np.ndarray,
    observation: np.ndarray,
    antennas: int,
) -> None:
    receivers, links = vectors.shape[:2]
    kind, rho, rvq = settings[KIND], settings[RHO], settings[RVQ] != 0
    price, cap, weights = settings[PRICE], settings[CAP], settings[WEIGHTS:]
    if cap < math.inf:
        apply_cap(table[BITS], table[GAIN], table[ERROR], weights, cap)
    for k in range(links):
        for n in range(receivers):
            h, u, state = vectors[n, k, 0], vectors[n, k, 1], words[n, k]
            bits, gain = table[BITS, n, k], table[GAIN, n, k]
            realised = expected = table[ERROR, n, k]
            if bits > 0:
                realised = quantize(h, gain, u, antennas, bits, rvq, state[_NOISE:])
                expected = mean_error(bits, antennas, rvq)
            table[LEAKAGE, n, k] = weights[k] * gain * realised
            table[COST, n, k] = weights[k] * gain * expected + price * bits

            state[_SLOT] += np.uint64(1)
            if kind == TRACE:
                _replay(h, trace, np.int64(state[_SLOT]), np.int64(state[_STREAM]))
            elif kind == CLARKE:
                clarke_step(h, rays[n, k], np.int64(state[_SLOT]))
            else:
                gauss_markov_step(h, antennas, rho, state)
            gain, error = _observe(h, u, antennas)
            table[GAIN, n, k], table[ERROR, n, k] = gain, error
            observation[n, 2 * k], observation[n, 2 * k + 1] = gain, error


@kernel
def step(
    vectors: np.ndarray,
    words: np.ndarray,
    rays: np.ndarray,
    trace: np.ndarray,
    settings: np.ndarray,
    table: np.ndarray,
    observation: np.ndarray,
) -> None:
    """Play one slot. ``table[BITS]`` holds the requests going in and the bits sent coming out."""
    # Told the usual size as a constant, the compiler unrolls the loops over antennas.
    if vectors.shape[3] == 4:
        _step(vectors, words, rays, trace, settings, table, observation, 4)
    else:
        _step(vectors, words, rays, trace, settings, table, observation, vectors.shape[3])
