"""The bits are all that crosses the link: an encoder with codebooks, and a separate decoder."""

import numpy as np
import pytest

from fb_gym import Scenario
from fb_gym.feedback.codings import differential, predictive

L, BITS = 4, 12


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


class DifferentialEnd:
    """What each end keeps. It is told nothing but a seed and integers."""

    def __init__(self, seed):
        self.source = np.random.default_rng(seed)
        self.u, self.steps = unit(self.source.normal(size=(L, 2)) @ [1, 1j]), 0.5 ** np.arange(8)

    def codebook(self):
        words = self.source.normal(size=(2 ** (BITS - 3), 2 * L)).view(complex)
        return unit(words - np.outer(words @ self.u.conj(), self.u))

    def encode(self, s):
        words, turn = self.codebook(), np.vdot(s, self.u)
        index = int((words @ (s * turn).conj()).real.argmax())
        step = int(abs(unit(self.u + np.outer(self.steps, words[index])) @ s.conj()).argmax())
        self.correct(words[index], step)
        return index << 3 | step

    def decode(self, report):
        self.correct(self.codebook()[report >> 3], report & 7)

    def correct(self, word, step):
        self.u = unit(self.u + self.steps[step] * word)

    def advance(self):
        pass


class PredictiveEnd(DifferentialEnd):
    transition, noise, prior = predictive.process(0.01)
    left = predictive.residual(BITS, L, differential.angle_table(L))

    def __init__(self, seed):
        super().__init__(seed)
        self.state, self.covariance = np.outer(np.eye(5)[0], self.u), self.prior
        self.centre(1)

    def centre(self, usual):
        self.usual = np.clip(usual, *predictive.USUAL_STEPS)
        self.steps = np.r_[1, self.usual * predictive.RATIOS]

    def correct(self, word, step):
        if step == 0:
            self.state[1:], self.covariance = 0, self.prior
        gains = self.covariance[0] / self.covariance[0, 0]
        self.state += np.outer(gains if step else np.eye(5)[0], self.steps[step] * word)
        self.covariance = self.covariance - (1 - self.left) * np.outer(gains, self.covariance[0])
        self.centre(self.usual * (self.steps[step] / self.usual) ** predictive.FOLLOW)
        self.u = unit(self.state[0])

    def advance(self):
        self.state = self.transition @ self.state
        self.state /= np.linalg.norm(self.state[0])
        self.covariance = self.transition @ self.covariance @ self.transition.T + self.noise
        self.u = self.state[0].copy()


@pytest.mark.parametrize(
    ("coding", "End", "fading", "level"),
    [
        ("differential", DifferentialEnd, "gauss-markov", 0.036),
        ("predictive", PredictiveEnd, "clarke", 0.02),
    ],
)
def test_both_ends_hold_the_same_direction_at_the_fast_paths_cost(
    started, paths, coding, End, fading, level
):
    slots, lead, count = 500, 60, 24
    explicit = np.zeros((slots, count))
    for n, path in enumerate(paths(slots, count, fading=fading).swapaxes(0, 1)):
        receiver, transmitter = End(n), End(n)
        for slot, h in enumerate(path):
            gain = np.vdot(h, h).real
            if sends := gain - abs(np.vdot(h, receiver.u)) ** 2 > level:
                report = receiver.encode(h / gain**0.5)
                assert type(report) is int and 0 <= report < 2**BITS
                transmitter.decode(report)
            assert np.array_equal(transmitter.u, receiver.u)
            explicit[slot, n] = gain - abs(np.vdot(h, transmitter.u)) ** 2 + 0.01 * BITS * sends
            receiver.advance(), transmitter.advance()

    links, fast = started(Scenario(coding=coding, fading=fading), count), []
    for _ in range(slots):
        links.bits[...] = BITS * (links.gain * links.error > level)
        links.step()
        fast.append(links.cost.mean())
    assert explicit[lead:].mean() == pytest.approx(np.mean(fast[lead:]), rel=0.025)
