"""The manual's notebooks run from top to bottom. They take minutes: ``make test-notebooks``."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "docs" / "notebooks"


@pytest.mark.parametrize("name", ["algorithm", "channel"])
def test_a_notebook_runs_and_shows_a_table_and_a_picture(name, tmp_path):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert "<table" in shown and "<img" in shown
    assert "failed" not in "".join(output.get("text", "") for output in outputs)
