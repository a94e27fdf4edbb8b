"""The manual's notebooks run from top to bottom. They take minutes: ``make test-notebooks``."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "docs" / "notebooks"


def run(name, folder):
    """What the notebook shows as HTML, and what it prints."""
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    return shown, "".join(output.get("text", "") for output in outputs)


@pytest.mark.parametrize("name", ["algorithm", "channel"])
def test_a_notebook_runs_and_shows_a_table_and_a_picture(name, tmp_path):
    shown, printed = run(name, tmp_path)
    assert "<table" in shown and "<img" in shown
    assert "failed" not in printed


def test_the_diagnosis_names_the_discount_and_a_better_one_shrinks_the_gap(tmp_path):
    shown, printed = run("diagnosis", tmp_path)
    assert shown.count("<img") == 2 and "discount of 0.9," in shown.partition("</p>")[0]
    before, after = map(float, re.findall(r"([\d.]+)%", printed.splitlines()[-1]))
    assert after < 0.75 * before
