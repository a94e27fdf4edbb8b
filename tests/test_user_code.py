import builtins
import importlib
import inspect
import os
import pickle
import py_compile
import sys
import types

import pytest

from fb_gym.user_code import (
    changed_files,
    entered,
    fingerprint,
    fresh_function,
    import_function,
    withdraw,
)

IMPORTS = {
    "at the top": "import helper\ndef act(): return helper.VALUE",
    "lazily": "def act():\n    from helper import VALUE\n    return VALUE",
    "by name": "import importlib\ndef act(): return importlib.import_module('hel' + 'per').VALUE",
    "a package": "def act():\n    import package\n    return package.value()",
    "a namespace": "def act():\n    from space import inner\n    return inner.VALUE",
    "from a path of its own": (
        "import os, sys\nsys.path.insert(0, os.path.dirname(__file__) + '/../lib')\n"
        "def act():\n    import far\n    return far.VALUE"
    ),
}
HOLDERS = ["src/helper.py", "src/package/inner.py", "src/space/inner.py", "lib/far.py"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def project(folder, code, value):
    write(folder / "src/policy.py", code)
    lazy = "def value():\n    from . import inner\n    return inner.VALUE"
    write(folder / "src/package/__init__.py", lazy)
    for name in HOLDERS:
        write(folder / name, f"VALUE = {value}")
    return f"{folder}/src/policy.py:act"


@pytest.mark.parametrize("how", IMPORTS)
def test_files_of_one_name_stay_apart_with_what_they_import(tmp_path, how):
    one, two = (import_function(project(tmp_path / str(n), IMPORTS[how], n)) for n in (1, 2))
    assert [one(), two(), one(), two()] == [1, 2, 1, 2]


@pytest.mark.parametrize("how", IMPORTS)
def test_an_edit_to_an_imported_file_is_noticed_despite_cached_bytecode(tmp_path, how):
    source = project(tmp_path, IMPORTS[how], 1)
    with fresh_function(source) as act:
        assert act() == 1
        before = fingerprint(source)
    assert changed_files(source, before) == []
    for path in (tmp_path / name for name in HOLDERS):
        py_compile.compile(path)
        times = path.stat().st_atime_ns, path.stat().st_mtime_ns
        path.write_text("VALUE = 2")
        os.utime(path, ns=times)
    assert len(changed_files(source, before)) == 1  # the other three are not imported
    assert import_function(source)() == 2


def test_a_fingerprint_covers_unrun_imports_and_the_python_path_and_survives_a_move(tmp_path):
    write(tmp_path / "common/on_the_path.py", "")
    sys.path.append(str(tmp_path / "common"))
    code = "import numpy, on_the_path\ndef act(): pass\ndef in_a_child(): import package"
    before = fingerprint(project(tmp_path / "a", code, 1))
    del sys.modules["on_the_path"]
    theirs = [name for name in before if "tests/" not in name]  # to pytest, this is users' code too
    assert theirs == ["on_the_path.py", "package/__init__.py", "package/inner.py", "policy.py"]
    (tmp_path / "a").rename(tmp_path / "b")
    assert changed_files("b/src/policy.py:act", before) == []
    write(tmp_path / "common/on_the_path.py", "EDITED = True")
    (tmp_path / "b/src/package/inner.py").unlink()
    assert changed_files("b/src/policy.py:act", before) == ["on_the_path.py", "package/inner.py"]


def test_a_file_is_not_given_the_sibling_of_another(tmp_path):
    import_function(project(tmp_path / "a", IMPORTS["at the top"], 1))
    write(tmp_path / "b/policy.py", IMPORTS["at the top"])
    with pytest.raises(ValueError, match="No module named 'helper'"):
        import_function("b/policy.py:act")


@pytest.mark.parametrize("name", ["random", "numpy", "my.rule", "my rule", "taken"])
def test_a_file_may_have_any_name(tmp_path, monkeypatch, name):
    taken = types.ModuleType("taken")
    monkeypatch.setitem(sys.modules, "taken", taken)
    write(tmp_path / f"{name}.py", "def act(): return 7")
    assert import_function(f"{name}.py:act")() == 7
    assert sys.modules["taken"] is taken
    assert sys.modules["random"].Random


def test_a_running_learner_keeps_its_modules_when_it_calls_another_folders(tmp_path):
    learner, other = (project(tmp_path / str(n), IMPORTS["lazily"], n) for n in (1, 2))
    with fresh_function(learner) as act:
        assert import_function(other)() == 2
        assert pickle.loads(pickle.dumps(act)) is act
        assert str(tmp_path / "1/src") in sys.path


def test_a_module_is_imported_once_and_anew_for_each_job(tmp_path):
    write(tmp_path / "counter.py", "import itertools\nact = itertools.count(1).__next__")
    assert [import_function(name)() for name in ("counter:act", "counter.py:act")] == [1, 2]
    with fresh_function("counter:act") as act:
        assert act() == 1


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("\nundefined", r"NameError: name 'undefined' is not defined \(.*bad.py, line 2\)"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("def act(:", r"bad.py, line 1"),
        ("act = 3", "bad has no function 'act'"),
    ],
)
def test_a_file_that_cannot_be_imported_is_refused_with_the_place(tmp_path, code, message):
    write(tmp_path / "bad.py", code)
    with pytest.raises(ValueError, match=message):
        import_function("bad.py:act")


@pytest.mark.parametrize("how", IMPORTS)
def test_pythons_import_machinery_and_builtins_are_left_alone(tmp_path, how):
    def machinery():
        return list(sys.meta_path), list(sys.path_hooks), builtins.__import__

    withdraw()
    before, path = machinery(), list(sys.path)
    source = project(tmp_path, IMPORTS[how], 1)
    with fresh_function(source) as act:
        assert act() == 1
        assert machinery() == before
        assert act.__globals__["__builtins__"] is vars(builtins)
        assert act.__globals__.get("importlib", importlib) is importlib
    withdraw()
    assert (machinery(), sys.path) == (before, path)
    assert not {"policy", "helper", "package", "space.inner", "far"} & set(sys.modules)


def test_classes_of_one_name_come_as_they_are_and_import_from_their_own_folders(tmp_path):
    code = "class act:\n    def value(self):\n        import helper\n        return helper.VALUE"
    sources = [project(tmp_path / str(n), code, n) for n in (1, 2)]
    one, two = map(import_function, sources)
    assert isinstance(one, type)
    assert two().value() == 2
    with entered(sources[0]):
        assert one().value() == 1
        assert type(pickle.loads(pickle.dumps(one()))) is one
    assert import_function(sources[1]) is two
    with entered("runs/ppo"):
        assert two().value() == 2


def test_a_function_keeps_its_signature_and_can_be_pickled_beside_its_namesake(tmp_path):
    code = "def act(scenario=None, seed=0):\n    import helper\n    return helper.VALUE"
    one, two = (import_function(project(tmp_path / str(n), code, n)) for n in (1, 2))
    assert list(inspect.signature(one).parameters) == ["scenario", "seed"]
    copy = pickle.loads(pickle.dumps(one))
    assert (copy(), two(), copy == one, copy == two) == (1, 2, True, False)


def test_a_quick_edit_between_processes_is_noticed(tmp_path):
    source = project(tmp_path, IMPORTS["lazily"], 1)
    helper = tmp_path / "src/helper.py"
    py_compile.compile(helper)
    times = helper.stat().st_atime_ns, helper.stat().st_mtime_ns
    helper.write_text("VALUE = 2")
    os.utime(helper, ns=times)
    assert import_function(source)() == 2


def test_a_module_that_the_program_imports_for_itself_stays(tmp_path):
    write(tmp_path / "programs_own.py", "")
    write(tmp_path / "rule.py", "def act(): pass")
    sys.path.insert(0, str(tmp_path))
    import_function("rule.py:act")
    module = importlib.import_module("programs_own")
    withdraw()
    assert sys.modules.pop("programs_own") is module
    assert str(tmp_path) in sys.path


def test_a_value_error_while_importing_runs_the_file_once(tmp_path):
    write(tmp_path / "bad.py", "open('runs', 'a').write('x')\nraise ValueError('mine')")
    with pytest.raises(ValueError, match="ValueError: mine"):
        import_function("bad.py:act")
    assert (tmp_path / "runs").read_text() == "x"
