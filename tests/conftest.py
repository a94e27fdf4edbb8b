import gc
import json
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

from fb_gym import Scenario
from fb_gym.channel import draws
from fb_gym.cli import main
from fb_gym.simulation.links import Links
from fb_gym.workers import executors

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("fresh", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")

# Hypothesis also draws the literals of whichever modules are loaded, and has no setting against it.
# Seeded examples would then change with every edit, and with the tests that a worker ran before.
providers.is_local_module_file = lambda path: False

# The tests run side by side, so torch's and BLAS's idle threads would only spin. With torch
# loaded, each full collection of garbage takes a tenth of a second.
os.environ["OMP_NUM_THREADS"] = "1"
threadpool_limits(1)
gc.set_threshold(50_000)

# These take long or need extras, and run only when their folder is named, as by make test-jax.
collect_ignore = ["ecosystem", "jax", "notebooks"]


@pytest.fixture(autouse=True)
def _tolerated_codes(request):
    """Acts on the mark ``tolerates``. A filter's pattern is shown the warning's text and code."""
    codes = {code for mark in request.node.iter_markers("tolerates") for code in mark.args}
    pattern = SimpleNamespace(match=lambda text: getattr(text, "code", None) in codes)
    with warnings.catch_warnings():
        warnings.filters.insert(0, ("ignore", pattern, UserWarning, None, 0))
        yield


@pytest.fixture(scope="session")
def warns():
    """Expects a warning with a code, whose text has some figures or names."""

    @contextmanager
    def expect(code, *facts):
        with pytest.warns(UserWarning) as caught:
            yield caught
        texts = [each.message.args[0] for each in caught]
        coded = [text for text in texts if getattr(text, "code", None) == code]
        assert any(all(str(fact) in text for fact in facts) for text in coded), texts
        for text in texts:
            if text not in coded:
                warnings.warn(text, stacklevel=3)

    return expect


@pytest.fixture(scope="session")
def started():
    """Makes a batch of links that is ready to step."""

    def start(scenario, batch, seed=0):
        links = Links(scenario, batch)
        links.seed(draws.keys(np.random.default_rng(seed), batch))
        links.reset()
        return links

    return start


@pytest.fixture(scope="session")
def paths(started):
    """Makes channel paths of shape (slots, batch, antennas), which is also a trace."""

    def run(slots, batch, seed=0, **settings):
        links = started(Scenario(**settings), batch, seed)
        path = np.empty((slots, batch, links.scenario.antennas), complex)
        for slot in range(slots):
            path[slot] = links.h[:, 0]
            links.step()
        return path

    return run


@pytest.fixture(scope="session")
def nr_trace():
    """Makes a trace as NR's codebooks expect: a few moving rays at four dual-polarised columns.

    Its shape is (slots, drops · subbands, 8).
    """

    def make(slots, drops, subbands, seed=0):
        rng, count = np.random.default_rng(seed), 10

        def turning(steps, fastest):
            cycles = rng.uniform(-fastest, fastest, (drops, count, 1)) * np.arange(steps)
            return np.exp(2j * np.pi * cycles)

        gains = rng.normal(size=(drops, count, 2, 2)) @ [1, 1j]
        over = turning(slots, 0.006), turning(subbands, 0.1), turning(4, 0.25)
        return np.einsum("drp,drt,drs,dra->tdspa", gains, *over).reshape(slots, -1, 8)

    return make


@pytest.fixture(scope="session")
def python():
    """Runs code in a new interpreter and returns what it printed."""

    def run(code, *arguments, **options):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs ``fb-gym`` in an empty folder. Returns its output (parsed, if JSON) and its errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, *more, status=0):
        arguments = [*line.split(), *map(str, more)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)  # a command prints them itself
                code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        return json.loads(out) if "--json" in arguments and out else out, err

    return run


class Learned:
    def __init__(self, noise):
        self.noise = noise

    def __call__(self, s, bits):
        u = s + self.noise * np.roll(s.conj(), 1, axis=1) ** 2
        return u / np.linalg.norm(u, axis=1, keepdims=True)


@pytest.fixture
def learned_quantizer():
    """Make a quantizer whose ``noise`` can be lowered in place, as further training would."""
    return Learned


@pytest.fixture
def jobs_run_here(monkeypatch):
    """Runs a sweep's local jobs in this process, and lists them."""
    ran = []

    def run_here(run, pending, **_):
        for job in pending:
            ran.append(job)
            yield job, executors.attempt(run, job)

    monkeypatch.setattr(executors, "run_locally", run_here)
    return ran
