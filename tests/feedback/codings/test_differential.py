import numpy as np
import pytest
from scipy import stats

from fb_gym import Scenario, evaluate, solvers
from fb_gym.feedback.codings import differential
from fb_gym.feedback.codings.coding import coding_of


@pytest.mark.parametrize(("antennas", "bits"), [(2, 4), (4, 12), (4, 40), (64, 300)])
def test_the_best_codeword_has_the_beta_law_to_the_power_of_the_codebook(antennas, bits):
    table, shape = differential.angle_table(antennas), antennas - 1.5
    for level in 0.01, 0.5, 0.99:
        angle = differential.best_angle(level, bits, antennas, table)
        one = stats.beta(shape, shape).cdf(np.sin(angle / 2) ** 2)
        assert -np.expm1(2.0 ** (bits - 3) * np.log1p(-one)) == pytest.approx(level, rel=2e-3)


@pytest.mark.parametrize(("antennas", "bits"), [(2, 6), (3, 4), (4, 12), (16, 30)])
def test_the_solvers_kernel_is_the_law_of_real_vectors(started, antennas, bits):
    scenario = Scenario(coding="differential", antennas=antennas, doppler=0)
    nodes = np.sin(np.linspace(0, np.pi / 2, 400)) ** 2
    kernel = coding_of(scenario).error_kernel(np.array([bits]), nodes)
    links = started(scenario, 10_000)
    for _ in range(3):
        before = links.error.copy()
        links.bits[...] = bits
        links.step()
        assert np.allclose(np.linalg.norm(links.u, axis=-1), 1)
        assert np.allclose(links.cost, links.gain * links.error + 0.01 * bits)
        for power in 1, 2:
            miss = links.error**power - np.interp(before, nodes, kernel.chances @ nodes**power)
            assert abs(miss.mean()) < 3.5 * miss.std() / miss.size**0.5


def test_three_bits_are_charged_and_change_nothing(started):
    scenario = Scenario(coding="differential", bits=(0, 3, 12), overhead_bits=2)
    links = started(scenario, 5)
    u, leakage = links.u.copy(), links.gain * links.error
    links.bits[...] = 3
    links.step()
    assert np.array_equal(links.u, u)
    assert np.allclose(links.cost, leakage + 0.05)
    best, state = solvers.optimum(scenario), (np.array([[4.0]]), np.array([[0.001]]))
    assert best.regret(*state, np.array([[3]])) == pytest.approx(0.05)


def test_slowly_converging_rules_are_burnt_in():
    scenario = Scenario(coding="differential", antennas=16, doppler=0.001, bit_price=1e-5)
    costs = [
        evaluate(lambda g, d: 6, scenario, channels=32, slots=200, burn_in=lead).cost
        for lead in (None, 3000)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.15)


@pytest.mark.parametrize(
    ("solver", "advice"),
    [(solvers.policy_iteration, "solvers.fitted"), (solvers.water_filling, "solvers.optimum")],
)
def test_the_papers_solvers_refuse_with_the_reason(solver, advice):
    with pytest.raises(ValueError, match=f"paper's.*{advice}"):
        solver(Scenario(coding="differential", fading="block"))
