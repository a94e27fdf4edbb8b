"""``fb-gym diagnose``, and the line of it with which a training ends."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib.image import imread

from fb_gym import Scenario, evaluate, load_policy
from fb_gym.training import recipes, session, train

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_users_rule_gets_the_functions_figures_a_picture_and_a_record(command):
    Path("rules.py").write_text("def late(g, delta):\n    return 28 * (g * delta > 0.15)\n")
    record, _ = command("diagnose rules:late --discount 0.8 --json")
    assert (record["late"], record["discount_gap"]) == pytest.approx((0.424, 0.079), rel=0.03)
    stored = json.loads(Path(record["files"]["record"]).read_text("utf-8"))
    assert stored | {"files": record["files"]} == record
    assert imread(record["files"]["picture"]).std() > 0.05
    assert "not empty" in command("diagnose rules:late --out results/diagnose", status=2)[1]


@pytest.mark.slow
def test_a_solution_is_diagnosed_on_its_own_scenario(command):
    command("solve --method threshold --fading block --out rule")
    record, _ = command("diagnose rule --json")
    gap = evaluate(load_policy("rule"), Scenario(fading="block")).gap
    assert record["gap"] == pytest.approx(gap, rel=0.05) and record["discount"] is None


@pytest.mark.slow
@pytest.mark.tolerates("coarse-values")
@pytest.mark.parametrize(("algorithm", "flags"), [("sb3-dqn", ""), ("sb3-a2c", "--sampled")])
def test_a_stock_run_brings_its_discount_and_its_critic(command, monkeypatch, algorithm, flags):
    monkeypatch.setattr(session, "CURVE_POINTS", 2)
    recipe = recipes.recipe_for(algorithm, steps=300_000, gamma=0.8)
    train(recipe, Scenario(), "run", progress=False)
    record, _ = command(f"diagnose run --json {flags}")
    assert (record["discount"], record["discount_gap"]) == (0.8, pytest.approx(0.079, rel=0.03))
    # A slot costs about 0.06, so a value is about 0.3. The normalised rewards are far larger.
    assert abs(record["bias"]) < 0.05 and 0 < record["spread"] < 0.1
    assert (record["misranked"] is None) == (algorithm == "sb3-a2c")
    assert command("diagnose run --json --discount 0.9")[0]["bias"] is None


@pytest.mark.slow
def test_a_training_ends_with_the_first_line_and_the_command_that_gives_the_rest(command):
    *_, hint, _, last = command("train dqn --steps 20000 --scenario fast")[0].splitlines()
    label, program, *arguments = shlex.split(hint)
    assert (label, program) == ("diagnosis:", "fb-gym") and "%" in last
    assert command(" ".join(arguments))[0].splitlines()[0] == last


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("nowhere", "nowhere"),
        ("pretrained:ppo --discount 1", "0.9999"),
        ("pretrained:ppo --fading clarke", "clarke"),
        ("pretrained:ppo --sampled", "--sampled"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_result(command, line, cause):
    assert cause in command(f"diagnose {line}", status=2)[1]
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_damaged_checkpoint_is_named(command):
    shutil.copytree(SAMPLES / "run-v1-dqn", "run")
    Path("run/checkpoint.zip").write_bytes(b"cut short")
    assert "checkpoint.zip" in command("diagnose run", status=2)[1]
