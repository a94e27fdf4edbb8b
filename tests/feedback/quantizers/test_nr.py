"""NR's reports: their sizes, and a decoder written from the formulas that gets only their bits."""

import itertools
import math
import pickle

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, models
from fb_gym.descriptions import describe
from fb_gym.feedback.quantizers import nr


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def beam(n1, n2, along, across):
    o2 = 4 if n2 > 1 else 1
    first = np.exp(2j * np.pi * along * np.arange(n1) / (4 * n1))
    return np.kron(first, np.exp(2j * np.pi * across * np.arange(n2) / (o2 * n2)))


def clustered(n1, n2, subbands, count, rays=3):
    """A few rays with their own angles, delays and polarisations, and a random phase a subband."""
    rng = np.random.default_rng(0)
    h = np.zeros((count, subbands, 2, n1 * n2), complex)
    for row, ray in itertools.product(range(count), range(rays)):
        delay = np.exp(2j * np.pi * rng.uniform(0, 2) * np.arange(subbands) / subbands)
        shape = beam(n1, n2, rng.uniform(0, 4 * n1), rng.uniform(0, 4 * n2))
        h[row] += 0.5**ray * np.einsum(
            "t,p,a->tpa", delay, rng.normal(size=(2, 2)) @ [1, 1j], shape
        )
    return unit(h.reshape(count, subbands, -1)) * np.exp(
        2j * np.pi * rng.random((count, subbands, 1))
    )


def over_the_air(report, row, widths):
    """One report's fields, after a trip through a string of bits. Also that string's length."""
    sent = ""
    for name, (count, width) in widths.items():
        values = np.ravel(report[name][row]).tolist()
        assert len(values) == count and all(type(x) is int and 0 <= x < 2**width for x in values)
        sent += "".join(format(x, f"0{width}b") for x in values) if width else ""
    assert report.keys() == widths.keys()
    stream = iter(sent)
    fields = {
        name: [int("0" + "".join(itertools.islice(stream, width)), 2) for _ in range(count)]
        for name, (count, width) in widths.items()
    }
    return fields, len(sent)


def subset(items, size, number):
    return sorted(itertools.combinations(range(items), size), key=lambda x: x[::-1])[number]


def enhanced(fields, n1, n2, subbands, b, p):
    o2, taps = 4 if n2 > 1 else 1, math.ceil(p * subbands)
    q1, q2 = divmod(fields["offset"][0], o2)
    chosen = [divmod(each, n2) for each in subset(n1 * n2, b, fields["beams"][0])]
    beams = [beam(n1, n2, 4 * i + q1, o2 * k + q2) for i, k in chosen]
    delays = [0, *(1 + n for n in subset(subbands - 1, taps - 1, fields["taps"][0]))]
    places = list(itertools.compress(np.ndindex(2, b, taps), fields["bitmap"]))
    strongest = places[fields["strongest"][0]]
    assert strongest[2] == 0 and fields["weaker"][0] >= 1
    others = zip(fields["amplitudes"], fields["phases"], strict=True)
    u = np.zeros((subbands, 2, n1 * n2), complex)
    for side, which, tap in places:
        value = 1
        if (side, which, tap) != strongest:
            amplitude, phase = next(others)
            value = 2 ** ((amplitude - 7) / 2) * np.exp(2j * np.pi * phase / 16)
        value *= 1 if side == strongest[0] else 2 ** ((fields["weaker"][0] - 15) / 4)
        wave = np.exp(2j * np.pi * np.arange(subbands) * delays[tap] / subbands)
        u[:, side] += value * np.outer(wave, beams[which])
    return unit(u.reshape(subbands, -1))


@pytest.mark.parametrize(
    ("n2", "sizes"), [(1, (30, 56, 85, 98, 155, 212, 266)), (4, (34, 62, 91, 111, 168, 225, 279))]
)
def test_the_sizes_are_the_standards(n2, sizes):
    first, second = (
        Scenario(antennas=8 * n2, subbands=13, quantizer=kind(n1=4, n2=n2)).bits
        for kind in (models.TypeI, models.EnhancedTypeII)
    )
    assert first[1:] + second[1:] == sizes
    assert len(Scenario(subbands=13, quantizer=models.EnhancedTypeII(2, 1)).bits) == 3


CASES = [(2, 1, 1), (2, 1, 5), (2, 2, 3), (4, 1, 13), (3, 2, 8), (4, 4, 19), (16, 1, 2)]


@pytest.mark.parametrize(("n1", "n2", "subbands"), CASES)
def test_type_i_is_rebuilt_from_its_bits_and_is_the_best_of_its_codebook(n1, n2, subbands):
    model, s = models.TypeI(n1, n2), clustered(n1, n2, subbands, 3)
    (_, size) = Scenario(antennas=2 * n1 * n2, subbands=subbands, quantizer=model).bits
    words = [
        [np.r_[beam(n1, n2, *place), 1j**n * beam(n1, n2, *place)] for n in range(4)]
        for place in np.ndindex(4 * n1, 4 * n2)
    ]
    for row, u in enumerate(model.quantize(s, size)):
        fields, bits = over_the_air(model.encode(s), row, model.widths(subbands))
        v = beam(n1, n2, fields["l"][0], fields["m"][0])
        assert bits == size
        assert np.allclose(u, unit(np.array([np.r_[v, 1j**n * v] for n in fields["phases"]])))
        best = (abs(unit(np.array(words)).conj() @ s[row].T) ** 2).max(axis=1).sum(axis=1).max()
        assert (abs(np.vecdot(s[row], u)) ** 2).sum() == pytest.approx(best)


@pytest.mark.parametrize(("n1", "n2", "subbands"), CASES)
def test_enhanced_type_ii_is_rebuilt_from_its_bits(n1, n2, subbands):
    model, s = models.EnhancedTypeII(n1, n2), clustered(n1, n2, subbands, 3)
    s[2] = unit(np.random.default_rng(1).normal(size=(*s.shape[1:], 2)) @ [1, 1j])
    for size, combination in model.combinations(subbands).items():
        report, widths = model.encode(s, combination), model.widths(combination, subbands)
        for row, u in enumerate(model.quantize(s, size)):
            fields, bits = over_the_air(report, row, widths)
            assert bits == size and sum(fields["bitmap"]) == combination.kept(subbands)
            assert np.allclose(u, enhanced(fields, n1, n2, subbands, *combination[:2]))


def test_a_channel_that_the_codebook_holds_is_found_whatever_each_subbands_phase():
    model, combination = models.EnhancedTypeII(4, 1), nr.COMBINATIONS[1]
    s = clustered(4, 1, 13, 40)
    held = model.decode(model.encode(s, combination), combination, 13)
    turned = held * np.exp(2j * np.pi * np.random.default_rng(1).random((40, 13, 1)))
    assert (abs(np.vecdot(held, model.quantize(turned, 85))) ** 2).mean() > 0.995


def test_a_recordings_kept_reports_are_those_of_the_encoder_and_improve_with_size(warns):
    h, model = clustered(4, 1, 13, 40), models.EnhancedTypeII(4, 1)
    with warns("trace-unrelated"):  # its slots are unrelated
        scenario = Scenario(trace=h, subbands=13, quantizer=model)
    found = [evaluate(lambda g, d, b=b: b, scenario, channels=2).sgcs for b in scenario.bits[1:]]
    direct = [(abs(np.vecdot(h, model.quantize(h, b))) ** 2).mean() for b in scenario.bits[1:]]
    assert found == pytest.approx(direct, abs=1e-4)
    # No coefficient that is sent can be 0, so on so few rays the largest reports add some noise.
    assert found[0] < found[1] < min(found[3:])


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"quantizer": "type-i(n1=5, n2=1)"}, "one of the standard's arrays"),
        ({"quantizer": "type-i(n1=4)", "antennas": 16}, "8 ports.*use n1=4, n2=2 or n1=8, n2=1"),
        ({"quantizer": "type-i(n1=2)", "antennas": 6}, r"arrays have \[4, 8, 12, 16, 24, 32\]"),
        ({"quantizer": "enhanced-type-ii(n1=2)", "subbands": 20}, "subbands must be at most 19"),
        ({"quantizer": "enhanced-type-ii(n1=2)", "bits": (0, 7)}, "bits must be among"),
    ],
)
def test_what_fits_no_report_is_refused(settings, reason):
    with pytest.raises(ValueError, match=reason):
        Scenario(**settings)


def test_the_seventh_and_eighth_combinations_come_on_request(nr_trace):
    usual, wide = models.EnhancedTypeII(4, 4), models.EnhancedTypeII(4, 4, combinations=8)
    first, second = (Scenario(antennas=32, subbands=13, quantizer=x) for x in (usual, wide))
    assert first.bits == (0, 62, 91, 111, 168, 225, 279)
    assert set(second.bits) - set(first.bits) == {243, 328}
    assert [wide.combinations(13)[size] for size in (243, 328)] == [(6, 0.25, 0.5), (6, 0.25, 0.75)]
    # Stored results name the usual one as they always have.
    assert describe(first)["quantizer"] == "enhanced-type-ii(n1=4, n2=4)"
    assert usual == models.EnhancedTypeII(4, 4, combinations=6) != wide
    assert Scenario(**describe(second)) == pickle.loads(pickle.dumps(second)) == second

    h = np.concatenate([nr_trace(1, 40, 13, seed) for seed in range(4)], axis=2).reshape(40, 13, 32)
    s = h / np.linalg.norm(h, axis=2, keepdims=True)
    sgcs = [(abs(np.vecdot(s, wide.quantize(s, size))) ** 2).mean() for size in (168, 243, 328)]
    assert sgcs == sorted(sgcs)
    for size, combination in wide.combinations(13).items():
        report, widths = wide.encode(s, combination), wide.widths(combination, 13)
        assert all(report[name].max() < 2**bits for name, (_, bits) in widths.items()), size


@pytest.mark.parametrize(("n1", "count"), [(4, 8), (12, 7), (16, 9), (16, 0), (16, True)])
def test_combinations_that_the_array_lacks_are_refused(n1, count):
    with pytest.raises(ValueError, match="combinations must be"):
        models.EnhancedTypeII(n1, 1, combinations=count)
