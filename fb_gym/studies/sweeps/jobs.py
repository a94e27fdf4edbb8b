"""One job of a sweep: train an agent and score it. It runs wherever a worker is."""

import contextlib
import hashlib
import json
import re
import tempfile
import threading
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fb_gym.descriptions import describe
from fb_gym.evaluation.costs import evaluate
from fb_gym.scenario import Scenario
from fb_gym.studies.comparisons.candidates import Candidate, line_up
from fb_gym.training.recipes import Recipe
from fb_gym.user_code import fingerprint, fresh_function, is_function

EVALUATION_SEED = 0
"""Every job is scored on the same channels, so agents differ by their training alone."""

_SAMPLED_THINNING = 4  # a stock learner's sampled figure is a side note, on fewer channels

# torch's and NumPy's global generators are shared by a worker's threads. Taking turns keeps a
# job's numbers the same wherever it runs.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Job:
    """``algorithm`` is one of ours, with a ``recipe``; or ``module:function``, without one."""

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
    def sources(self) -> list[str]:
        """The user's functions that the job runs: its learner, and any that the scenario names."""
        values = [self.algorithm, *describe(self.fitted).values()]
        return [value for value in values if isinstance(value, str) and is_function(value)]

    @property
    def name(self) -> str:
        """A file name that changes with any of the settings."""
        words = re.sub(r"[^A-Za-z0-9_]+", "-", f"{self.algorithm}-{self.scenario_name}").strip("-")
        return f"{words[-60:]}-seed{self.seed}-{digest(self.settings())}"


@dataclass(frozen=True)
class Outcome:
    """What a job sends back, so that no disk is shared.

    Attributes:
        evaluation: of the policy, or of its likeliest actions if it is stochastic.
        sampled: the evaluation of such a policy with its actions drawn, as they were in training.
        warnings: what scoring it warned of.
        code: the fingerprint of each of the job's ``sources``.
        files: those of its run.
    """

    evaluation: dict[str, Any]
    sampled: dict[str, Any] | None
    warnings: list[str]
    code: dict[str, dict[str, str]]
    files: dict[str, bytes]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def run_job(job: Job) -> Outcome:
    record: dict[str, Any] = {}
    files: dict[str, bytes] = {}
    with _TURN, contextlib.ExitStack() as stack:
        with contextlib.chdir("."):  # the user's code may change the folder
            if job.recipe is None:
                learn = stack.enter_context(fresh_function(job.algorithm))
                policy = learn(job.fitted, job.seed)
            else:
                policy, record, files = _trained(job, job.recipe)
            scores = _scored(job, policy, record)
        return Outcome(*scores, {source: fingerprint(source) for source in job.sources}, files)


def _trained(job: Job, recipe: Recipe) -> tuple[Any, dict[str, Any], dict[str, bytes]]:
    """The policy of a new run, its record and its files."""
    from fb_gym.training import train

    with tempfile.TemporaryDirectory() as scratch:
        run = train(recipe, job.fitted, scratch, seed=job.seed, budget=job.budget, progress=False)
        paths = (path for path in Path(scratch).rglob("*") if path.is_file())
        files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
    return run.policy, asdict(run.record), files


def _scored(job: Job, policy: Any, record: dict[str, Any]) -> tuple[dict[str, Any], Any, list[str]]:
    """The evaluation, the sampled one and the warnings, as ``Outcome`` has them."""
    rows = line_up([Candidate("", "yours", policy, record)], job.scored, EVALUATION_SEED)
    with warnings.catch_warnings(record=True) as caught:
        result, sampled = evaluate(policy, job.scored, EVALUATION_SEED), None
        for row in [row for row in rows if row.kind == "yours"][1:]:  # if it is stochastic
            channels = max(2, result.channels // _SAMPLED_THINNING) if job.recipe else None
            sampled = asdict(evaluate(row.policy, job.scored, EVALUATION_SEED, channels=channels))
    doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
    return asdict(result), sampled, doubts
