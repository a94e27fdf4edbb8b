"""A warning keeps its code wherever it goes, and the manual lists every code."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

import fb_gym.doubts
from fb_gym.doubts import OTHER, Doubt, codes_restored, collected_warnings, warn_of, with_codes

ROOT = Path(__file__).parents[1]


def spelt_out(doubts):
    return [(each.code, str(each)) for each in doubts]


@given(st.lists(st.builds(Doubt, st.text(), st.text()), unique=True))
def test_codes_survive_json_pickles_copies_and_pythons_warnings(doubts):
    text = json.dumps(with_codes({"rows": [{"warnings": doubts}]}))
    assert json.loads(text)["rows"][0]["warnings"] == doubts
    with collected_warnings() as collected:
        warn_of(doubts)
    for again in (
        json.loads(text, object_hook=codes_restored)["rows"][0]["warnings"],
        pickle.loads(pickle.dumps(doubts)),
        copy.deepcopy(doubts),
        collected,
    ):
        assert spelt_out(again) == spelt_out(doubts)


def test_a_warning_that_was_stored_without_a_code_is_given_one():
    assert spelt_out(codes_restored({"warnings": ["old"]})["warnings"]) == [(OTHER, "old")]


def test_the_manual_lists_the_codes_that_there_are():
    calls = [
        node
        for path in (ROOT / "fb_gym").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Doubt"
    ]
    used = {
        node.value
        for call in calls
        for node in ast.walk(call.args[0])
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    listed = " ".join(re.findall(r"^- ([^:]*)", fb_gym.doubts.__doc__, re.MULTILINE))
    assert set(re.findall(r"``(.*?)``", listed)) == used | {OTHER}
