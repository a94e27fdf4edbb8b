"""Functions and models that are passed as objects, as a notebook's are: when are they the same?"""

import sys
import threading
from pathlib import Path

import pytest

from fb_gym.sweeps.code import Code

CELL = """
import dataclasses, functools
import numpy as np

LEVELS = {"low": np.array([0.06]), "names": {"a", "b", "c"}}
UNUSED = 1

@dataclasses.dataclass
class Rule:
    bits: int = 28

    @property
    def level(self):
        return LEVELS["low"]

    def __call__(self, g, delta):
        return self.bits * (g * delta > self.level)

@functools.cache
def depth(n):
    return n and depth(n - 1) + 1

def make(scale):
    def train(scenario, seed, rate=0.1):
        return [Rule() for _ in range(depth(scale))][0]
    return train

train = functools.partial(make(2), rate=0.2)
"""


def code_of(cell, file="cell-1"):
    space = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), space)
    return Code.of({"train": space["train"]})


def test_a_definition_is_the_same_in_another_cell_and_another_process(python):
    code = code_of(CELL)
    assert code_of("# a remark\n" + CELL.replace("UNUSED = 1", "UNUSED = 2"), "cell-9") == code
    again = f"{CELL}\nfrom fb_gym.sweeps.code import Code\nprint(Code.of({{'train': train}}))"
    assert python(again) == str(code)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.06", "0.07"),
        ('"c"', '"d"'),
        ("= 28", "= 26"),
        ("delta >", "delta <"),
        ('return LEVELS["low"]', 'return 2 * LEVELS["low"]'),
        ("+ 1", "+ 2"),
        ("make(2)", "make(3)"),
        ("rate=0.1", "rate=0.3"),
        ("rate=0.2", "rate=0.3"),
    ],
)
def test_an_edit_to_anything_that_a_function_refers_to_is_noticed(old, new):
    assert code_of(CELL.replace(old, new)).edits(code_of(CELL).fingerprints()) == ["train"]


@pytest.mark.parametrize(
    "cell",
    [
        "import level_file\ndef train(): return level_file.LEVEL",
        "from level_file import train",
        "def train():\n    import level_file",
    ],
)
def test_an_edit_to_a_file_behind_a_function_is_noticed(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.delitem(sys.modules, "level_file", raising=False)
    Path("level_file.py").write_text("LEVEL = 1\ndef train(): pass")
    code = code_of(cell)
    before = code.fingerprints()
    assert code.edits(before) == []
    Path("level_file.py").write_text("LEVEL = 2\ndef train(): pass")
    assert code.edits(before) == ["level_file.py"]


def test_what_cannot_travel_is_refused_with_its_cause():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"train cannot be sent to a worker.*lock"):
        Code.of({"train": lambda: lock})
