"""The package as a whole: what it loads, which way it imports, and that its manual runs."""

import ast
import doctest
import inspect
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import fb_gym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    *("checks", "doubts", "terminal", "storage", "threads", "user_code", "traces"),
    *("model_interfaces", "dimensions", "combinations", "scenario", "suite", "descriptions"),
    *("traffic", "airtime", "units"),
    *("channel", "feedback", "simulation", "models", "adapters", "solvers", "envs", "jax"),
    *("evaluation", "wrappers", "rivals", "collisions", "training", "presentation", "workers"),
    *("offline", "diagnosis", "problem", "comparisons", "solving", "frontiers", "sweeps"),
    *("scorecards", "paper", "studies", "cli", "__main__"),
]
SOURCES = sorted((ROOT / "fb_gym").rglob("*.py"))


def imports(node):
    """The names that are imported when the code runs, and not only for its annotations."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def slow_if(long, *values, **options):
    return pytest.param(*values, marks=[pytest.mark.slow] if long else [], **options)


def public_modules():
    return filter(inspect.ismodule, [fb_gym, *(getattr(fb_gym, name) for name in fb_gym.__all__)])


def test_imports_run_one_way():
    for path in SOURCES:
        layer = path.relative_to(ROOT / "fb_gym").parts[0].removesuffix(".py")
        for name in imports(ast.parse(path.read_bytes())) if layer != "__init__" else ():
            package, part, *_ = [*name.split("."), None]
            if package == "fb_gym" and part:
                assert LAYERS.index(part) <= LAYERS.index(layer), (path, name)
            assert package not in ("torch", "stable_baselines3") or layer == "training", path
            uses_jax = layer == "jax" or path.name == "jax_learners.py"
            assert package not in ("jax", "flax", "gymnax") or uses_jax, path
            has_envs = layer == "adapters" or LAYERS.index(layer) >= LAYERS.index("envs")
            assert package != "gymnasium" or has_envs, path


def test_the_modules_of_comparisons_form_no_ring_even_for_annotations():
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    graph = {}
    for name, path in names.items():
        nodes = [x for x in ast.walk(ast.parse(path.read_bytes())) if isinstance(x, ast.ImportFrom)]
        wanted = {x.module for x in nodes} | {each for x in nodes for each in imports(x)}
        graph[name] = wanted & names.keys() if name.startswith("fb_gym.comparisons.") else ()
    assert len(list(TopologicalSorter(graph).static_order())) == len(names)


def test_a_question_has_one_owner():
    texts = {path: path.read_text("utf-8") for path in SOURCES}
    readers = {path.name for path, text in texts.items() if "signature(" in text}
    assert readers == {"signatures.py"}
    classes = re.findall(r"^class (\w+)", "".join(texts.values()), re.MULTILINE)
    assert (classes.count("Task"), classes.count("Run")) == (1, 1)


def test_the_import_and_the_help_load_nothing_heavy(python):
    code = """
import contextlib, io, sys
from fb_gym.cli import main
commands = "solve", "compare", "throughput", "diagnose", "reproduce", "sweep", "scorecard"
for line in ("", "train ppo", *commands):
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main([*line.split(), "--help"])
print([name for name in ("torch", "numba", "jax", "matplotlib") if name in sys.modules])
"""
    assert python(code) == "[]"


def test_without_the_extra_jax_the_error_says_what_to_install(python):
    code = """
import sys
sys.modules["gymnax"] = None
from fb_gym import *
import fb_gym.scorecards.tasks
for use in (lambda: fb_gym.jax, fb_gym.scorecards.tasks.TASKS["basic"].make_jax):
    try:
        use()
    except ImportError as error:
        print(error)
"""
    assert python(code).count('pip install -e ".[jax]"') == 2


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in public_modules():
        assert f"::: {module.__name__}\n" in reference
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item) or inspect.ismodule(item):
                # A dataclass without a docstring is given its signature as one.
                assert item.__doc__ and not item.__doc__.startswith(f"{name}("), name


def test_each_part_of_the_paper_has_its_function_and_its_test():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    pairs = re.findall(r"``([\w.]+)``,\s+``(test_\w+)``", import_module("fb_gym.paper").__doc__)
    assert len(pairs) == 29
    for function, test in pairs:
        assert callable(pkgutil.resolve_name(f"fb_gym.{function}")), function
        assert f"def {test}(" in tests, test


def test_every_public_name_resolves():
    for module in public_modules():
        assert all(getattr(module, name) is not None for name in module.__all__)


@pytest.mark.parametrize(
    "name",
    [
        slow_if(x.parent.name == "scorecards", ".".join(x.relative_to(ROOT).with_suffix("").parts))
        for x in SOURCES
        if b">>>" in x.read_bytes() and x.parent.name != "jax"  # tests/jax runs those
    ],
)
def test_the_docstrings_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name.removesuffix(".__init__"))
    failed, tried = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert tried and not failed


@pytest.mark.parametrize(
    "page", [slow_if(x.stem in ("README", "scorecard"), x, id=x.name) for x in PAGES]
)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    # Those two need other libraries, and tests/ecosystem and tests/jax run them.
    if page.name not in ("recipes.md", "jax.md"):
        code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
        exec(code, {"__name__": "__main__"})
