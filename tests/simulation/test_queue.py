"""The queue's simulation, against real beams and against the solver's formula."""

import numpy as np
import pytest

from fb_gym import Scenario, Traffic
from fb_gym.channel import draws
from fb_gym.simulation.beams import zero_forcing
from fb_gym.simulation.queue import QueueLinks
from fb_gym.solvers.queue.bellman import service_chance

BATCH = 40_000
NOISE = 4 * np.sqrt(0.5 / BATCH)  # of a difference between two shares, at four deviations


def started(scenario, traffic, batch=BATCH):
    links = QueueLinks(scenario, batch, traffic)
    links.seed(draws.keys(np.random.default_rng(0), batch))
    links.reset()
    return links


@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 2},
        {"antennas": 3, "distances": (1.3,)},
        {},
        {"antennas": 6, "delay": 1, "pilot_snr_db": 20, "doppler": 0.03},
        {"subbands": 3, "fading": "rician(k_db=3, correlation=0.5)"},
    ],
)
def test_packets_leave_as_often_as_under_real_zero_forcing_beams(settings):
    scenario, traffic = Scenario(**settings), Traffic(arrival=1, sinr_db=8, snr_db=14)
    links, rng = started(scenario, traffic), np.random.default_rng(1)
    for _ in range(2):
        h = links.h.reshape(-1, scenario.antennas).copy()
        links.bits[...] = 3 * (scenario.antennas - 1) * scenario.subbands
        links.step()
    aims = rng.normal(size=h.shape) + 1j * rng.normal(size=h.shape)
    beams = zero_forcing(links.held.reshape(len(h), 1, -1), aims)
    interference = scenario.weights[0] * abs((h.conj() * beams).sum(axis=1)) ** 2
    signal = rng.exponential(size=(BATCH, scenario.subbands)).sum(axis=1)
    sinr = signal / (traffic.noise + interference).reshape(BATCH, -1).sum(axis=1)
    share = links.delivered.mean()
    assert 0.1 < share < 0.75
    assert share == pytest.approx(np.mean(sinr >= traffic.sinr), abs=NOISE)
    if scenario.subbands == 1:
        chances = service_chance(scenario, traffic, links.leakage / scenario.weights[0])
        assert share == pytest.approx(chances.mean(), abs=NOISE)


def test_one_seed_gives_the_same_arrivals_whatever_the_actions():
    def arrivals(bits):
        links, seen = started(Scenario(loss=0.2), Traffic(), 500), []
        for _ in range(100):
            links.bits[...] = bits
            links.step()
            seen.append(links.readings()["arrivals"])
        return np.array(seen)

    silent = arrivals(0)
    assert np.array_equal(silent, arrivals(20))
    assert silent.mean() == pytest.approx(Traffic().load, rel=0.05)
