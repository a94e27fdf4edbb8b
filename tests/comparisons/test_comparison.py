"""``fb_gym.compare``, and the figures of a comparison."""

import json

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers, sweep
from fb_gym.comparisons import report, summary
from fb_gym.comparisons.interface import compare
from fb_gym.evaluation.maps import decision_map

SIZES = {"channels": 64, "slots": 200}

pytestmark = pytest.mark.usefixtures("few_baselines")


def rule(g, delta):
    return 20 * (g * delta > 0.1)


def test_the_regret_map_sums_to_the_gap_that_evaluate_gives():
    scenario = Scenario(distances=(1, 2))
    row = compare(rule, scenario, **SIZES)["rule"]
    assert row.evaluation == evaluate(rule, scenario, **SIZES)
    assert row.regret_map.cells.sum() == pytest.approx(row.gap, rel=1e-9)


@pytest.mark.tolerates("skewed", "budget-unclear")
def test_a_policy_that_overspends_has_a_regret_map_that_sums_to_its_gap_in_cost():
    row = compare({"eager": lambda g, delta: 28 * (g * delta > 0.04)}, budget=2, **SIZES)["eager"]
    assert row.gaps["leakage_gap"][0] < 0 < row.gap
    assert row.regret_map.cells.sum() == pytest.approx(row.gap, rel=1e-9)


def test_numpy_numbers_among_the_arguments_reach_the_json():
    result = compare(seed=np.int64(1), channels=np.int64(64), slots=np.int64(200))
    record = json.loads(json.dumps(result.record()))
    row = record["policies"][0]
    assert (record["seed"], row["channels"], row["slots"]) == (1, 64, 200)


def test_a_loose_bound_has_the_best_known_beside_it():
    result = compare(rule, distances=(1, 1), slot_bits=30, **SIZES)
    row, bound, best = result["rule"], result.yardstick, result.best_known
    assert (bound.label, result.hindsight) == ("bound", None)
    assert row.gap == pytest.approx(row.cost / bound.cost - 1)
    assert row.gaps["best_known_gap"][0] == pytest.approx(row.cost / best.cost - 1)
    assert {"gap to bound", "gap to best known"} < set(result.table().header)


def test_without_an_optimum_there_is_the_best_known_and_the_bound_from_hindsight():
    result = compare(rule, fading="clarke", doppler=0.02, **SIZES)
    mine, periodic = result["rule"], result["periodic"]
    assert (result.yardstick.label, periodic.gap, periodic.saving) == ("best known", 0, 0)
    assert mine.saving == pytest.approx(1 - mine.cost / periodic.cost)
    assert 0.7 * periodic.cost < result.hindsight[0] < min(mine.cost, periodic.cost)
    assert mine.record()["bound_gap"] == pytest.approx(mine.cost / result.hindsight[0] - 1)
    assert "Hindsight bound" in str(result)


def test_a_learner_is_told_the_budget_and_the_steps_and_an_overspender_comes_last(warns):
    told = []

    def greedy(scenario, seed, budget, steps=5):
        told.append((scenario.bit_price, seed, budget, steps))
        return lambda g, delta: 28 * (g * delta > 0.06)

    def deaf(scenario):
        return lambda g, delta: 8 * (g * delta > 3)

    with warns("ignored", "deaf", "steps"):
        result = compare(greedy, deaf, budget=2, steps=20_000, seed=1, **SIZES)
    assert told == [(pytest.approx(0.0142, rel=0.02), 1, 2, 20_000)]
    assert result.rows[-1] is result["greedy"]
    assert result["greedy"].gap < result["periodic"].gap < result["deaf"].gap
    assert [row.name for row in result if row.overspent] == ["greedy"]
    assert {"OVERSPENT", "20k steps"} < set(result.table().rows[-1])
    assert "greedy: overspent the budget, with 2.5" in " ".join(result.notes)
    periodic = result["periodic"]
    assert periodic.gaps["leakage_gap"][0] == pytest.approx(
        solvers.periodic(Scenario(), 2).leakage / 0.0310 - 1, abs=0.03
    )


def test_warnings_reach_the_result_its_json_and_its_report(tmp_path, monkeypatch, warns):
    def careless(g, delta):
        return np.where(g > 11.6, 0, solvers.optimum(Scenario()).policy(g, delta))

    monkeypatch.setattr(report, "_images", lambda _: {"policies": b""})
    with warns("skewed", "careless: ", "256 channels") as caught:
        result = compare(careless, channels=256, slots=500, out=tmp_path)
    assert caught[0].filename == __file__
    record = json.loads((tmp_path / "comparison.json").read_text())
    assert record["warnings"] == list(result.warnings) == [str(caught[0].message)]
    for text in str(result), *((tmp_path / n).read_text() for n in ("report.html", "table.tex")):
        assert "Warning: careless: a few" in text
    with pytest.raises(ValueError, match="overwrite") as refusal:
        result.save(tmp_path)
    assert "--" not in str(refusal.value)


def test_policies_come_in_any_form_and_each_gets_a_name_of_its_own():
    scenario = Scenario(doppler=0.02)
    pair = (lambda o: rule(*o.T) // 2), gym.make_vec("FeedbackControl-v0", 64, scenario=scenario)
    named = {"periodic": rule, "<b>": solvers.periodic(scenario)}
    result = compare([rule, rule], pair, named, **SIZES)
    assert result.scenario == scenario
    assert result["rule"].gap == result["rule 2"].gap == result["periodic (yours)"].gap
    low, high = result["rule"].evaluation.rate_interval
    assert low < result["lambda"].evaluation.rate < high
    assert result["<b>"].cost == result["periodic"].cost
    page = result._repr_html_()
    assert "<b>" not in page
    assert '<td style="text-align: left">rule 2</td>' in page
    assert "data:image/png;base64,iVBOR" in page


def test_results_come_in_an_engineers_units():
    result = compare(slot_ms=0.5, nr_periods=True, bit_price=0.004, **SIZES)
    row = result["periodic"]
    (bits,), (period,) = row.candidate.policy.bits, row.candidate.policy.period
    assert period in (4, 5, 8)
    record = row.record(result.slot_seconds)
    assert record["reports_per_second"] == pytest.approx(2000 / period, rel=0.01)
    assert record["kbit_per_second"] == pytest.approx(2 * bits / period, rel=0.01)
    assert record["leakage_db"] == pytest.approx(10 * np.log10(4 / record["leakage"]), abs=0.1)
    assert list(result.table().header[-4:]) == ["SGCS", "dB below gain", "reports/s", "kbit/s"]


def test_periodic_feedback_at_the_rate_given_leaks_what_the_best_policy_does():
    found = compare(doppler=0.02, **SIZES).fewer_bits
    periodic = solvers.periodic(Scenario(doppler=0.02), found.periodic_rate)
    assert periodic.leakage == pytest.approx(found.leakage, rel=0.01)
    assert found.policy == "optimum"
    assert 0.1 < found.share < 0.3


@pytest.mark.slow
def test_a_modelled_coding_is_set_beside_absolute_coding():
    result = compare(rule, coding="differential", fading="clarke", **SIZES)
    gain = 1 - result["periodic"].cost / result["periodic, absolute coding"].cost
    assert gain > 0.2
    assert f"{result['periodic'].cost:#.4g}, which is {gain:.1%}" in " ".join(
        summary.captions(result)
    )
    assert "too few" not in " ".join(summary.captions(result))


def test_a_codings_gain_over_starved_absolute_coding_is_put_in_doubt(few_baselines):
    """At 8 antennas, 8 bits say little of a direction, but enough of its change."""
    link = Scenario(antennas=8, fading="clarke", doppler=0.003, bits=(0, 8), coding="differential")
    line = summary.captions(compare(lambda g, delta: 8 * (delta > 0.01), link, **SIZES))[-2]
    assert "In doubt: 8 bits are too few for absolute coding here" in line


@pytest.mark.parametrize(
    ("policies", "arguments", "message"),
    [
        ((), {"dopler": 0.1}, "did you mean 'doppler'"),
        ((), {"scenario": "slwo"}, "scenario must be one of"),
        ((), {"steps": -1}, "steps must be"),
        ((3,), {}, "int must be a policy"),
        ((lambda observation: 0,), {}, "goes with its env"),
    ],
)
def test_bad_arguments_are_refused_by_name(policies, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(*policies, **arguments)


def test_a_map_shows_decisions_or_for_a_policy_with_memory_their_mean():
    plain = decision_map(rule, Scenario())
    assert np.array_equal(plain.bits, rule(*plain.plane.centres()))
    averaged = decision_map(solvers.every_slot(Scenario()).policy, Scenario())
    assert averaged.averaged
    assert np.nanmin(averaged.bits) == np.nanmax(averaged.bits) == 18


def test_a_row_is_found_by_its_key_even_if_yours_has_its_name():
    result = compare({"periodic": rule}, **SIZES)
    keys = [row["key"] for row in result.record()["policies"]]
    assert keys == [row.key for row in result] and len(set(keys)) == 3
    (mine,) = (row for row in result if row.key.startswith("yours:"))
    assert mine.cost == evaluate(rule, Scenario(), **SIZES).cost
    assert mine.saving == pytest.approx(1 - mine.cost / result.by_key["periodic"].cost)


@pytest.mark.slow
@pytest.mark.tolerates("skewed", "budget-unclear")
def test_a_score_a_comparison_and_a_sweep_agree_on_both_gaps(tmp_path, jobs_run_here):
    best, alone = solvers.optimum(Scenario(), budget=2), evaluate(rule, Scenario(), budget=2)
    row = compare(rule, budget=2)["rule"]
    mine = {"mine": lambda scenario, seed, budget: rule}
    (swept,) = sweep(mine, seeds=1, budget=2, out=tmp_path).summary
    in_leakage = alone.leakage / best.leakage - 1
    in_cost = (alone.leakage + best.bit_price * alone.rate) / (
        best.leakage + best.bit_price * 2
    ) - 1
    gaps = [alone.gap, row.evaluation.gap, row.gaps["leakage_gap"][0], swept["leakage_gap"]]
    assert gaps == pytest.approx([in_leakage] * 4, abs=0.02)
    assert [row.gap, swept["gap"]] == pytest.approx([in_cost] * 2, abs=0.01)


def test_it_is_saved_with_its_figures_and_replaces_nothing_unasked(tmp_path):
    result = compare(rule, **SIZES)
    assert "data:image/png" in result.save(tmp_path).read_text("utf-8")
    stored = json.loads((tmp_path / "comparison.json").read_text())["policies"]
    assert [row["gap"] for row in stored] == [row.gap for row in result]
    with pytest.raises(ValueError, match="overwrite"):
        result.save(tmp_path)
