"""The library in a real Jupyter kernel. ``tests/notebooks`` runs the manual's own notebooks."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

CELLS = {
    "definitions": """
import gymnasium as gym
import fb_gym

LEVEL = 0.06

def rule(g, delta):
    return 28 * (g * delta > LEVEL)

def make_rule(scenario, seed):
    return rule
""",
    "train": """
recipe = fb_gym.training.DQNRecipe(steps=3000)
run = fb_gym.training.train(recipe, fb_gym.SUITE["block"], "run")
""",
    "evaluate_agent": """
env = gym.make_vec("FeedbackControl-v0", 64)
print(f"{fb_gym.evaluate_agent(rule, env, effort=0.3).gap:.0%}")
""",
    "compare": 'fb_gym.compare(rule, run, scenario="block", channels=16, slots=50)',
    "sweep": 'fb_gym.sweep(make_rule, seeds=1, out="sweep")',
    "again": """
def make_rule(scenario, seed):
    return rule

fb_gym.sweep(make_rule, seeds=1, out="sweep");
""",
    "refused": """
try:
    fb_gym.sweep(make_rule, seed=7, out="sweep")
except ValueError as error:
    print(error)
""",
}


@pytest.mark.slow
def test_a_kernel_trains_scores_compares_and_sweeps_what_its_cells_define(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    printed, shown = {}, {}
    for name, cell in zip(CELLS, notebook.cells, strict=True):
        printed[name] = "".join(output.get("text", "") for output in cell.outputs)
        shown[name] = "".join(each.get("data", {}).get("text/html", "") for each in cell.outputs)
    assert "<progress" in shown["train"] and "<progress" in shown["sweep"]
    assert printed["evaluate_agent"] == "1%\n"
    for name in "compare", "sweep":
        assert "<table" in shown[name] and "<img" in shown[name]
    assert ">make_rule<" in shown["sweep"] and ">1.1" in shown["sweep"]
    assert "1 of 1 jobs are already done" in printed["again"]
    assert "overwrite=True" in printed["refused"] and "--" not in printed["refused"]


def test_the_manuals_notebooks_are_valid_and_hold_no_outputs():
    paths = sorted((Path(__file__).parents[1] / "docs" / "notebooks").glob("*.ipynb"))
    assert [path.stem for path in paths] == ["algorithm", "channel", "diagnosis"]
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        assert not any(
            cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells
        )
