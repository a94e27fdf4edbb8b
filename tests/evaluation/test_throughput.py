import numpy as np
import pytest
from scipy import integrate, special, stats

from fb_gym import Scenario, evaluate_throughput, rivals
from fb_gym.channel import draws
from fb_gym.evaluation.throughput import throughputs
from fb_gym.solvers.finite.controller import solve_grid

SIZES = {"networks": 256, "slots": 60}
BLOCK = Scenario(fading="block")


def table_row(scheme, scenario, networks, slots):
    def run(snrs, beam):
        source = draws.generator(0, draws.Purpose.EVALUATION)
        return throughputs(scheme, scenario, snrs, source, networks, slots, beam=beam)

    return [result.throughput for result in run([13, 30], "random") + run([13], "steered")]


@pytest.mark.parametrize(
    ("scheme", "row"),
    [
        (rivals.PerfectCSIT(), [3.74, 9.15, 5.00]),
        (rivals.SimpleFeedback(8), [1.80, 2.05, 2.70]),
        (rivals.SimpleFeedback(3.5), [1.12, 1.20, 1.78]),
    ],
)
def test_fixed_schemes_match_the_reference_table(scheme, row):
    scenario = Scenario(fading="clarke", doppler=0.1, distances=(1, 1))
    assert table_row(scheme, scenario, 128, 200) == pytest.approx(row, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("doppler", "budget", "row"),
    [
        (0.01, 12, [3.37, 5.43, 4.58]),
        (0.002, 12, [3.68, 7.51, 4.93]),
        (0.002, 3, [3.36, 5.42, 4.57]),
    ],
)
def test_dp_policies_match_the_reference_table(doppler, budget, row):
    scenario = Scenario(fading="clarke", doppler=doppler, distances=(1, 1))
    policy = solve_grid(scenario, budget, 16, 16, None, 0, effort=0.1).policy
    assert table_row(policy, scenario, 96, 400) == pytest.approx(row, abs=0.2)


@pytest.mark.parametrize(("antennas", "users"), [(4, 3), (4, 4), (2, 2)])
def test_perfect_csit_has_its_closed_form_and_no_interference(antennas, users):
    scenario, snr = Scenario(fading="block", antennas=antennas), 10**1.3
    law = stats.gamma(antennas - users + 1)
    closed_forms = {
        "random": np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2),
        "steered": integrate.quad(lambda x: np.log2(1 + snr * x) * law.pdf(x), 0, np.inf)[0],
    }
    for beam, expected in closed_forms.items():
        result = evaluate_throughput(
            rivals.PerfectCSIT(), scenario, users=users, beam=beam, **SIZES
        )
        assert result.throughput == pytest.approx(expected, abs=np.ptp(result.throughput_interval))
        assert result.interference < 1e-24


@pytest.mark.parametrize("beam", ["random", "steered"])
def test_mean_interference_is_the_leakage_over_l_minus_1(beam):
    scenario = Scenario(antennas=5, doppler=0.1, distances=(1, 2))
    result = evaluate_throughput(lambda g, d: 12 * (g * d > 1), scenario, beam=beam, **SIZES)
    assert result.interference == pytest.approx(result.leakage / 4, rel=0.02)
    assert result.signalling == 2


@pytest.mark.parametrize("bits", [2, 10, 24])
def test_the_throughput_loss_is_within_the_papers_bound(bits):
    perfect = evaluate_throughput(rivals.PerfectCSIT(), BLOCK, **SIZES)
    result = evaluate_throughput(rivals.SimpleFeedback(bits), BLOCK, **SIZES)
    assert 0 < perfect.throughput - result.throughput <= np.log2(1 + 10**1.3 * result.interference)
    assert result.loss == pytest.approx(perfect.throughput - result.throughput, abs=0.05)
    assert (result.rate, result.signalling) == (pytest.approx(2 * bits), 0)


def test_the_loss_from_quantizing_the_direct_link_vanishes_with_its_bits():
    def throughput(bits):
        scheme = rivals.PerfectCSIT()
        return evaluate_throughput(
            scheme, BLOCK, beam="steered", direct_bits=bits, **SIZES
        ).throughput

    losses = [throughput(None) - throughput(bits) for bits in (3, 9, 30)]
    assert losses[0] > 2 * losses[1] > 0
    assert abs(losses[2]) < 0.005


def test_differential_feedback_is_as_strong_as_an_independent_check_found():
    scenario = Scenario(fading="clarke")
    scheme = rivals.tune_differential(scenario, 8, networks=4)
    assert scheme.step == pytest.approx(0.1, rel=0.3)
    result = evaluate_throughput(scheme, scenario, networks=16, slots=300)
    assert (result.leakage / 2, result.rate) == (pytest.approx(0.009, abs=0.001), pytest.approx(16))


def test_more_users_than_antennas_are_refused():
    with pytest.raises(ValueError, match="users must be at most antennas=4"):
        evaluate_throughput(rivals.PerfectCSIT(), BLOCK, users=5)
