import csv
import re
import runpy
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from fb_gym import Scenario, evaluate, load_policy, solvers
from fb_gym.comparisons import frontiers
from fb_gym.presentation import plots
from fb_gym.simulation import sampling
from fb_gym.training import session

ROOT = Path(__file__).parents[2]
DRAW = plots.image


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    """Short curves and simulations, and pictures that are built but drawn in one test only."""
    average, blank = sampling.average, plots.image(Figure((1, 1)))

    def briefly(player, probes, windows, *others):
        return average(player, probes, [x[:: 1 + len(x) // 100] for x in windows], *others)

    monkeypatch.setattr(sampling, "average", briefly)
    monkeypatch.setattr(plots, "image", lambda figure: blank)
    monkeypatch.setattr(session, "CURVE_POINTS", 2)
    monkeypatch.setattr(frontiers, "_PRICE_FACTORS", np.array([0.5, 1]))


def page_tags(path):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(path.read_text("utf-8"))
    return tags


@pytest.mark.slow
def test_train_ends_with_the_comparison_and_names_what_it_wrote(command):
    Path("runs/ppo").mkdir(parents=True)
    Path("runs/ppo/earlier").touch()
    out, _ = command("train ppo --steps 20000 --scenario fast --seed 3")
    for name in ("runs/ppo-2", "optimum", "policy iteration", "threshold", "periodic", "never"):
        assert re.search(rf"^{name} .*%", out, re.MULTILINE)
    places = dict(re.findall(r"^(run|tensorboard|picture|report): +(.*)$", out, re.MULTILINE))
    assert len(places) == 4
    assert all(Path(place).exists() for place in places.values())
    assert "seed must be 3" in command("train ppo --resume --seed 4", status=2)[1]
    assert "algorithm" in command("train dqn --resume runs/ppo-2", status=2)[1]


@pytest.mark.parametrize("folder", ["my run", "it's $HOME; *", "-x"])
def test_the_hint_after_ctrl_c_can_be_pasted(command, monkeypatch, folder):
    def interrupted(recipe, scenario, out, **_):
        out.mkdir()
        (out / "run.json").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(session, "train", interrupted)
    _, errors = command("train sb3-a2c", f"--out={folder}", status=130)
    *words, last = shlex.split(re.search("To go on: (.*)", errors)[1])
    assert words == ["fb-gym", "train", "sb3-a2c", "--resume"]
    assert Path(last) == Path(folder)
    assert not last.startswith("-")


def test_compare_takes_runs_and_functions_and_writes_a_self_contained_report(command, monkeypatch):
    hostile = "<img src=x>&$_{"
    monkeypatch.setattr(plots, "image", DRAW)
    command("solve --method periodic --doppler 0.05 --out", hostile)
    Path("my_rules.py").write_text("def mine(g, delta):\n    return 20 * (g * delta > 0.3)\n")
    line = "compare --json --channels 32 --slots 100 --out o"
    record, errors = command(line, hostile, "my_rules:mine", "pretrained:ppo")
    assert record["scenario"]["doppler"] == 0.05
    assert errors.count("warning") == 1
    assert "pretrained:ppo was trained on another scenario: doppler=0.01, not 0.05" in errors
    rows = {row["name"]: row for row in record["policies"]}
    expected = evaluate(
        lambda g, d: 20 * (g * d > 0.3), Scenario(doppler=0.05), channels=32, slots=100
    )
    assert rows["my_rules:mine"]["gap"] == expected.gap
    with open("o/table.csv", encoding="utf-8") as file:
        assert {r["name"]: float(r["cost"]) for r in csv.DictReader(file)} == {
            name: row["cost"] for name, row in rows.items()
        }
    assert r"my\_rules:mine" in Path("o/table.tex").read_text()
    tags = page_tags(Path("o/report.html"))
    sources = [
        value for _, attributes in tags for k, value in attributes.items() if k in ("src", "href")
    ]
    assert all(source.startswith("data:") for source in sources)
    assert [tag for tag, _ in tags].count("img") == 4
    assert "not empty" in command(line, status=2)[1]


@pytest.mark.slow
def test_compare_on_a_trace_fits_trains_and_prints_the_saving(command, paths):
    np.save("capture.npy", paths(160, 4, doppler=0.03).T)
    out, _ = command(
        "compare --trace capture.npy --axes antenna,stream,time --steps 9000 --channels 8"
    )
    assert "Fitted on slots 0 to 79 and scored on 80 to 159" in out
    assert re.search(r"Saving over the best periodic feedback: \d", out)
    assert "results/compare/ppo" in out
    Path("capture.npy").rename("moved.npy")
    assert "has moved or changed" in command("compare results/compare/ppo", status=2)[1]


@pytest.mark.parametrize(
    ("flags", "solve"),
    [
        ("--gains 8 --discount 0.9", lambda s: solvers.policy_iteration(s, gains=8, discount=0.9)),
        ("--method optimum --budget 5", lambda s: solvers.optimum(s, 5)),
        ("--method water-filling --budget 99", lambda s: solvers.water_filling(s, 99)),
        ("--method every-slot --budget 6.5", lambda s: solvers.every_slot(s, 6.5)),
        ("--method threshold", solvers.threshold),
    ],
)
def test_solve_stores_a_solution_that_loads_as_the_same_policy(command, flags, solve):
    record, _ = command(f"solve --json --fading block --bits 0,4 8 {flags}")
    solution = solve(Scenario(fading="block", bits=(0, 4, 8)))
    assert (record["cost"], record["slack"]) == (solution.cost, solution.slack)
    assert record["simulated"]["cost"] == pytest.approx(solution.cost, rel=0.02)
    states = np.random.default_rng(0).random((2, 500, 1)) * [[[8]], [[1]]]
    assert np.array_equal(load_policy("results/solve")(*states), solution.policy(*states))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --doppler nan", "doppler must be a finite number from 0 to 0.5, got nan"),
        ("solve --bit-price -1", "bit_price must be"),
        ("solve --fading clark", "fading must be one of"),
        ("solve --budget -3", "budget must be"),
        ("solve --budget 3 --bit-price 1", "pass one of them"),
        ("solve --distances 1 0", "distances must be"),
        ("solve --distances 1 1 1 1", "zero-forcing"),
        ("solve --slot-bits 1", "smallest feedback"),
        ("solve --bits 0 two", "bits must be integers"),
        ("solve --gains 100000", "gains must be"),
        ("solve --method optimum --fading clarke", "not Markov"),
        ("solve --method optimum --gains 8", "for --method policy-iteration"),
        ("solve --trace gone.npy", "cannot open"),
        ("solve --axes time,antenna", "pass --trace"),
        ("train sac", "algorithm must be"),
        ("train sb3-dqn --budget 3", "cannot be told a budget"),
        ("train ppo --resume", "no run at"),
        ("compare runs/gone", "no run at"),
        ("compare nowhere:policy", "cannot import"),
        ("compare --seed -1", "seed must be"),
        ("slove", "did you mean 'solve'"),
    ],
)
def test_bad_input_exits_with_status_2_and_one_message(command, tmp_path, line, message):
    out, errors = command(line, status=2)
    assert (out, errors.count("\n")) == ("", 1)
    assert message in errors
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_misspelt_flag_and_a_bad_hyperparameter_are_named(command):
    assert "steps must be an integer" in command("train ppo --steps -5", status=2)[1]
    assert "activation must be" in command("train sb3-ppo --activation gelu", status=2)[1]
    assert "--doppler" in "".join(command("solve --dopler 0.1", status=2))


@pytest.mark.parametrize(
    ("script", "usage"),
    [
        ("agents/train_ppo.py", "train ppo"),
        ("agents/train_dqn.py", "train dqn"),
        ("agents/compare.py", "compare"),
        ("baselines/policy_iteration.py", "solve"),
        ("baselines/water_filling.py", "solve"),
        ("baselines/reproduce_paper.py", "reproduce"),
    ],
)
def test_each_script_is_its_command(script, usage, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert f"fb-gym {usage}" in capsys.readouterr().out


def test_the_custom_agent_learns(monkeypatch):
    monkeypatch.undo()
    train = runpy.run_path(str(ROOT / "agents/custom_agent.py"))["train"]
    assert evaluate(train(Scenario()), Scenario(), channels=128, slots=400).gap < 0.03
