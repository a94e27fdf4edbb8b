from pathlib import Path

import pytest

from fb_gym.evaluation.agents import Entry
from fb_gym.scorecards import card as cards
from fb_gym.scorecards import learning, scoring
from fb_gym.scorecards.curves import LearningCurve, Point

LEARNER = """
import pathlib

def learn(task, seed, report):
    if task.name == "memory":
        task.decline("no memory")
    if pathlib.Path(f"fail{seed}").exists():
        raise RuntimeError("diverged")
    env = task.make_vec(16)
    seen, _ = env.reset(seed=seed)
    for level in 0.2, 0.06:
        rule = lambda seen: 14 * (seen[:, 0] * seen[:, 1] > level)
        for _ in range(task.steps // 32):
            seen, *_ = env.step(rule(seen))
        report(rule, env)
"""


@pytest.fixture(scope="session")
def run_of():
    """Makes a run whose reports have ``gaps``."""

    def make(gaps, learner="a", task="basic", seed=0, feasible=None, every=100, **more):
        points = tuple(
            Point(
                steps=every * number,
                cpu_seconds=number,
                gap=gap,
                gap_interval=(gap, gap),
                rate=2.4 if feasible is False else 1.5,
                feasible=feasible,
            )
            for number, gap in enumerate(gaps, 1)
        )
        fields = {"allowed_steps": 1000, "steps": every * len(gaps), "cpu_seconds": 1} | more
        return LearningCurve(learner=learner, task=task, seed=seed, points=points, **fields)

    return make


@pytest.fixture
def brief(monkeypatch):
    """For tests of counting, where the gaps do not matter."""
    score, sizes = Entry.score, {"channels": 2, "slots": 5, "burn_in": 0}
    monkeypatch.setattr(Entry, "score", lambda *given, **_: score(*given, **sizes))


@pytest.fixture
def undrawn(monkeypatch, tmp_path, run_of):
    """Nothing is drawn, there is one stored baseline, and ``mine.py`` has a learner."""
    monkeypatch.chdir(tmp_path)
    images = {f"{name}.png": b"" for name in ("overview", "profile", "curves")}
    monkeypatch.setattr(cards.Card, "_images", images)
    stored = run_of([0.5, 0.005], "PPO", ours="ppo")
    monkeypatch.setattr(scoring, "baseline_runs", lambda quick: [stored])
    Path("mine.py").write_text(LEARNER)


@pytest.fixture
def cheap(monkeypatch, undrawn, jobs_run_here):
    """As ``undrawn``, and jobs run here with little scoring."""
    monkeypatch.setattr(learning, "_CURVE_EFFORT", 0.05)
    monkeypatch.setattr(learning, "_FINAL_EFFORT", 0.05)
    monkeypatch.setattr(learning, "_load_simulator", lambda task: None)
    return jobs_run_here
