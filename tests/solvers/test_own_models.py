"""Solvers on users' models, and their solutions on disk."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from fb_gym import Scenario, load_policy, models, solvers, storage
from fb_gym.solvers import stored

STATES = (
    np.random.default_rng(0).gamma(4, size=(300, 2)),
    np.linspace(0, 1, 600).reshape(-1, 2) ** 3,
)


@dataclass
class Fresh(models.Fading):
    """Block fading that claims nothing."""

    def start(self, scenario, draws):
        return {"h": draws.complex_normal(scenario.antennas)}

    def step(self, scenario, state, draws):
        return self.start(scenario, draws)


class DeclaredFresh(Fresh):
    isotropic = gaussian = markov = True

    def autocorrelation(self, scenario, lags):
        return 1.0 * (lags == 0)


class FixedError(models.Quantizer):
    """An error of exactly 1/B, which does not halve with every L − 1 bits."""

    isotropic = exact_errors = True

    def quantize(self, s, bits, draws):
        v = draws.complex_normal(s.shape[1])
        v -= np.vecdot(s, v)[:, None] * s
        v /= np.linalg.norm(v, axis=1, keepdims=True)
        return np.sqrt(1 - 1 / bits) * s + np.sqrt(1 / bits) * v

    def error_quantiles(self, antennas, bits, levels):
        return 1 / np.maximum(bits, 1)


def test_an_optimum_is_offered_only_where_each_property_is_declared(warns):
    with pytest.raises(ValueError, match="not known to be isotropic or gaussian or markov"):
        solvers.optimum(Scenario(fading=Fresh()))
    with warns("not-block-fading"):
        solvers.water_filling(Scenario(fading=Fresh()))
    declared = solvers.optimum(Scenario(fading=DeclaredFresh(), bit_price=0.1))
    assert declared.cost == pytest.approx(1.203, rel=1e-3)


def test_water_filling_takes_any_law_but_its_closed_forms_do_not():
    scenario = Scenario(fading="block", quantizer=FixedError(), bits=(0, 4, 8), bit_price=0.1)
    exact = solvers.optimum(scenario).cost
    assert solvers.water_filling(scenario).cost == pytest.approx(exact, rel=1e-3)
    with pytest.raises(ValueError, match="halves with every"):
        solvers.water_filling(scenario, integer=False)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [solvers.policy_iteration, solvers.fitted])
def test_a_quantizer_that_is_trained_further_is_measured_again(solver, learned_quantizer):
    def cost(quantizer):
        return solver(Scenario(fading="block", quantizer=quantizer, bits=(0, 20), antennas=2)).cost

    mine = learned_quantizer(3.0)
    before, mine.noise = cost(mine), 0.05
    assert cost(mine) == pytest.approx(0.2, rel=0.1) and before > 0.5


def store(solution, scenario, folder):
    record = stored.solution_record(solution, scenario)
    storage.write_record(folder / stored.RECORD, "solution", record)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "cap"),
    [(solvers.optimum, None), (solvers.water_filling, None), (solvers.knapsack, 12)],
)
def test_a_solution_on_users_models_opens_without_them(solver, cap, tmp_path):
    own = {"fading": DeclaredFresh(), "quantizer": FixedError(), "bits": (0, 4, 8)}
    scenario = Scenario(**own, distances=(1, 1.2), bit_price=0.1, slot_bits=cap)
    solution = solver(scenario)
    store(solution, scenario, tmp_path)
    path = tmp_path / stored.RECORD
    path.write_text(path.read_text().replace(__name__, "no_such_module"))
    assert np.array_equal(load_policy(tmp_path)(*STATES), solution.policy(*STATES))


def test_stored_values_that_do_not_fit_their_nodes_are_called_damaged(tmp_path):
    scenario = Scenario(fading=DeclaredFresh(), bits=(0, 8))
    store(solvers.optimum(scenario), scenario, tmp_path)
    record = json.loads((tmp_path / stored.RECORD).read_text())
    record["policy"]["groups"][0]["values"]["future"].pop()
    (tmp_path / stored.RECORD).write_text(json.dumps(record))
    with pytest.raises(ValueError, match="damaged"):
        load_policy(tmp_path)
