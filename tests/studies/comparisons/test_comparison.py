import csv
import io

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.evaluation.maps import decision_map
from fb_gym.studies import plots
from fb_gym.studies.comparisons.candidates import Candidate
from fb_gym.studies.comparisons.comparison import compare
from fb_gym.studies.tables import Table, to_csv

SIZES = {"channels": 64, "slots": 200}


def rule(g, delta):
    return 20 * (g * delta > 0.1)


def compared(scenario):
    periodic = Candidate("periodic", "baseline", solvers.periodic(scenario).policy)
    return compare([periodic, Candidate("rule", "yours", rule)], scenario, None, 0, **SIZES)


def test_the_regret_map_sums_to_the_gap_that_evaluate_gives():
    scenario = Scenario(distances=(1, 2))
    row = next(row for row in compared(scenario).rows if row.candidate.name == "rule")
    assert row.evaluation == evaluate(rule, scenario, **SIZES)
    assert row.regret_map.cells.sum() == pytest.approx(row.gap, rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ({}, "optimum"),
        ({"fading": "clarke"}, "best known"),
        ({"distances": (1, 1), "slot_bits": 30}, "bound"),
    ],
)
def test_the_yardstick_is_labelled_for_what_it_is(settings, label):
    assert compared(Scenario(**settings)).yardstick.label == label


def test_the_saving_is_relative_to_periodic_feedback():
    mine, periodic = sorted(
        compared(Scenario(fading="clarke")).rows, key=lambda r: r.candidate.kind
    )[::-1]
    assert mine.saving == pytest.approx(1 - mine.evaluation.cost / periodic.evaluation.cost)
    assert (periodic.gap, periodic.saving) == (0, 0)


def test_a_map_shows_decisions_or_for_a_policy_with_memory_their_mean():
    plain = decision_map(rule, Scenario())
    assert np.array_equal(plain.bits, rule(*plain.plane.centres()))
    averaged = decision_map(solvers.every_slot(Scenario()).policy, Scenario())
    assert averaged.averaged
    assert np.nanmin(averaged.bits) == np.nanmax(averaged.bits) == 18


def test_names_stay_text_in_every_form(capsys):
    name = "=[bold]a_b&50%$\\input{x}$\x1b"
    table = Table(["policy"], [[name]])
    assert r"={[}bold]a\_b\&50\%\$\textbackslash{}input\{x\}\$" in table.latex()
    table.show()
    assert name[:-1] + r"\x1b" in capsys.readouterr().out
    assert next(csv.DictReader(io.StringIO(to_csv([{"name": name}]))))["name"].startswith("'=")
    assert plots.image(plots.frontier({}, {name: (1, 1)})).startswith(b"\x89PNG")
