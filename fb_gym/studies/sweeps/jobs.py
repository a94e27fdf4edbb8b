"""One job of a sweep: train an agent and score it. It runs wherever a worker is."""

import hashlib
import json
import re
import tempfile
import threading
from dataclasses import asdict, dataclass
from typing import Any

from fb_gym.descriptions import describe
from fb_gym.evaluation.costs import evaluate
from fb_gym.scenario import Scenario
from fb_gym.training.recipes import Recipe
from fb_gym.user_code import import_function

EVALUATION_SEED = 0
"""Every job is scored on the same channels, so agents differ by their training alone."""

# torch's and NumPy's global generators are shared by a worker's threads. Taking turns keeps a
# job's numbers the same wherever it runs.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Job:
    """``algorithm`` is ppo or dqn, with a ``recipe``; or ``module:function``, without one."""

    algorithm: str
    recipe: Recipe | None
    scenario_name: str
    fitted: Scenario
    scored: Scenario
    budget: float | None
    seed: int

    def settings(self) -> dict[str, Any]:
        scenario = describe(self.fitted)
        if scenario["trace"]:
            scenario["trace"] = {key: scenario["trace"][key] for key in ("sha256", "slots")}
        return {
            "algorithm": self.algorithm,
            "recipe": self.recipe and asdict(self.recipe),
            "scenario_name": self.scenario_name,
            "scenario": scenario,
            "budget": self.budget,
            "seed": self.seed,
        }

    @property
    def name(self) -> str:
        """A file name that changes with any of the settings."""
        words = re.sub(r"[^A-Za-z0-9_]+", "-", f"{self.algorithm}-{self.scenario_name}").strip("-")
        return f"{words[-60:]}-seed{self.seed}-{digest(self.settings())}"


@dataclass(frozen=True)
class Outcome:
    """A job's evaluation, and the files of its run. Both travel back, so no disk is shared."""

    evaluation: dict[str, Any]
    files: dict[str, bytes]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def run_job(job: Job) -> Outcome:
    files = {}
    with _TURN:
        if job.recipe is None:
            policy = import_function(job.algorithm)(job.fitted, job.seed)
        else:
            from fb_gym.training import train

            with tempfile.TemporaryDirectory() as scratch:
                run = train(
                    job.recipe,
                    job.fitted,
                    scratch,
                    seed=job.seed,
                    budget=job.budget,
                    progress=False,
                )
                paths = (path for path in run.folder.rglob("*") if path.is_file())
                files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
            policy = run.policy
        return Outcome(asdict(evaluate(policy, job.scored, EVALUATION_SEED)), files)
