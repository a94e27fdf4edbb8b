import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.hindsight_bound import bound, recursion


def vectors(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def codebook(s, bits):
    words = unit(vectors(bits, 2**bits, s.shape[1]))
    return words[abs(s.conj() @ words.T).argmax(axis=1)]


def leakage(h, u):
    caught = np.vecdot(u, h)
    return np.vdot(h, h).real - np.vdot(caught, caught).real


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"delay": 2, "loss": 0.5},
        {"subbands": 2, "overhead_bits": 3, "delay": 1},
        {"bit_price": 1e20},
    ],
)
def test_it_is_the_least_cost_of_every_sequence_of_decisions(settings, monkeypatch):
    subbands, slots = settings.get("subbands", 1), 8
    walk = vectors(1, slots, subbands, 2).cumsum(axis=0)
    bits = (0, subbands, 4 * subbands)
    settings = {"bit_price": 0.05} | settings
    scenario = Scenario(trace=walk, quantizer=codebook, bits=bits, **settings)
    h = np.asarray(scenario.trace.channels, complex)
    # Every guess of the transmitter's before the first report is the same direction.
    monkeypatch.setattr(bound, "_random_vectors", lambda source, shape: np.ones(shape, complex))

    reports = {size: [codebook(unit(x), size // subbands) for x in h] for size in bits[1:]}

    def cost(decisions):
        held, total = [unit(np.ones((subbands, 2)))] * (1 + scenario.delay), 0
        for slot, size in enumerate(decisions):
            held.append(reports[size][slot] if size else held[-1])
            sent = size and (size + scenario.overhead_bits) / (1 - scenario.loss)
            total += scenario.bit_price * sent
            total += (slot >= scenario.delay) * leakage(h[slot], held[slot + 1])
        return total / (slots - scenario.delay)

    least = min(map(cost, itertools.product(bits, repeat=slots)))
    found = solvers.hindsight(scenario)
    assert found.cost == pytest.approx(least, rel=1e-6)
    assert found.cost_interval == (found.cost, found.cost)


def test_random_reports_are_averaged_before_the_size_is_chosen():
    slots, fees = 5, np.array([0.1, 0.4])
    h = vectors(2, slots, 2, 3).cumsum(axis=0)
    errors = np.outer(np.linspace(0.2, 1, bound._LEVELS), [0.5, 0.05])
    draws = bound._draws(h, errors, np.random.default_rng(0))

    expected = np.zeros(slots + 1)
    for t in reversed(range(slots)):
        outcomes = np.zeros((2, draws.v.shape[1], 2))
        for size, draw, side in np.ndindex(outcomes.shape):
            error = errors[draws.levels[t, draw], size, None]
            u = np.sqrt(1 - error) * draws.s[t] + (-1) ** side * np.sqrt(error) * draws.v[t, draw]
            leaked = np.cumsum([leakage(later, u) for later in h[t:]])
            outcomes[size, draw, side] = (leaked + expected[t + 1 :]).min()
        expected[t] = (fees + outcomes.mean(axis=(1, 2))).min()

    path = recursion.Path(h, (abs(h) ** 2).sum(axis=(1, 2)), fees, 0)
    to_go = np.empty(slots + 1)
    recursion.by_law(path, draws, np.empty((recursion.SCRATCH_ROWS, 2)), to_go)
    assert to_go == pytest.approx(expected)


def test_stopping_the_search_early_changes_nothing(paths):
    h = np.ascontiguousarray(paths(300, 1, fading="clarke", doppler=0.05, antennas=2))
    reports = np.stack([codebook(unit(h[:, 0]), size) for size in (2, 6)], axis=1)[:, :, None]
    gains, fees = (abs(h) ** 2).sum(axis=(1, 2)), np.array([0.02, 0.06])
    leaked = gains - abs(reports[:, :, 0].conj() @ h[:, 0].T) ** 2
    expected = np.zeros(301)
    for t in reversed(range(300)):
        expected[t] = (fees[:, None] + leaked[t, :, t:].cumsum(axis=1) + expected[t + 1 :]).min()
    to_go = np.empty(301)
    searched = recursion.of_reports(recursion.Path(h, gains, fees, 0), reports, to_go)
    assert to_go == pytest.approx(expected)
    assert searched < 0.2 * 300**2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [({"fading": "clarke"}, 0.0862), ({}, 0.0436), ({"quantizer": "802.11"}, 0.0427)],
)
def test_it_matches_the_reference_values(settings, expected, monkeypatch):
    monkeypatch.setattr(bound, "_PRECISION", 0.01)
    assert solvers.hindsight(Scenario(**settings)).cost == pytest.approx(expected, rel=0.015)


@settings(max_examples=10)
@given(
    fading=st.sampled_from(["gauss-markov", "clarke", "rician(k_db=6)"]),
    subbands=st.integers(1, 2),
    quantizer=st.sampled_from(["sphere-cap", "rvq", "802.11"]),
    price=st.sampled_from([0, 0.003, 0.1]),
    link=st.fixed_dictionaries(
        {},
        optional={
            "delay": st.integers(1, 3),
            "overhead_bits": st.integers(1, 20),
            "loss": st.just(0.3),
            "pilot_snr_db": st.just(15),
            "distances": st.just((1, 2)),
        },
    ),
)
def test_no_policy_beats_it(paths, fading, subbands, quantizer, price, link):
    h = paths(160, 4, fading=fading, doppler=0.03, antennas=3)
    scenario = Scenario(trace=h, subbands=subbands, quantizer=quantizer, bit_price=price, **link)
    least = solvers.hindsight(scenario).cost
    middle, largest = scenario.bits[len(scenario.bits) // 2], scenario.bits[-1]
    for size, level in (0, 0), (largest, 0), (middle, 0.05), (largest, 0.3):
        rule = lambda g, delta: size * (g * delta > level * subbands)  # noqa: B023, E731
        assert evaluate(rule, scenario, channels=32).cost > 0.99 * least


def test_a_long_recording_is_sampled_and_the_interval_says_so(paths, monkeypatch):
    scenario = Scenario(trace=paths(300, 24, doppler=0.03), bits=(0, 16))
    whole = solvers.hindsight(scenario).cost
    monkeypatch.setattr(bound, "_MOST_WORK", 0)
    low, high = solvers.hindsight(scenario).cost_interval
    assert low < whole < high


def test_links_add_up_by_their_weights(paths):
    one = Scenario(trace=paths(200, 4, doppler=0.03), quantizer="802.11")
    far = solvers.hindsight(replace(one, bit_price=0.08)).cost / 8
    both = solvers.hindsight(replace(one, distances=(1, 2))).cost
    assert both == pytest.approx(solvers.hindsight(one).cost + far, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"coding": "differential"}, "needs absolute coding"), ({"doppler": 0}, "never changes")],
)
def test_it_is_refused_where_it_is_no_bound(settings, reason):
    with pytest.raises(ValueError, match=reason):
        solvers.hindsight(Scenario(**settings))
