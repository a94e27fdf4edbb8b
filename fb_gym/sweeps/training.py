"""The job of ``fb-gym sweep``: train an agent on a scenario, and score it."""

import contextlib
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from fb_gym.comparisons.candidates import sampled_policy
from fb_gym.descriptions import by_content, describe
from fb_gym.doubts import collected_warnings
from fb_gym.evaluation.costs import evaluate
from fb_gym.evaluation.pairs import as_pair
from fb_gym.problem import Problem
from fb_gym.scenario import Scenario
from fb_gym.sweeps.code import Function, loaded
from fb_gym.sweeps.jobs import Job, Outcome
from fb_gym.training.recipes import Recipe

EVALUATION_SEED = 0
"""Every job is scored on the same channels, so agents differ by their training alone."""

_SAMPLED_THINNING = 4  # a stock learner's sampled figure is a side note, on fewer channels
_NEEDED = ("cost", "rate", "rate_interval", "gap")  # of a stored evaluation


class Scores(NamedTuple):
    """What is stored of a finished job.

    Attributes:
        evaluation: at the job's price and without a budget, so its ``gap`` is in cost. It is that
            of the policy, or of its likeliest actions if it is stochastic.
        sampled: the evaluation of such a policy with its actions drawn, as they were in training.
        training: the ``steps`` that it was given, if known. Version 0.2 stored no such entry.
    """

    evaluation: dict[str, Any]
    sampled: dict[str, Any] | None
    training: dict[str, Any] | None


@dataclass(frozen=True)
class TrainingJob(Job):
    """One of our algorithms or a user's, trained on a scenario and scored on it.

    Attributes:
        algorithm: a recipe, or the user's ``train(scenario, seed)``.
        posed: the scenario, with its budget and its slot length.
        price: the bit price to score at. Under a budget, it is the one at which that is met.
        told: the keywords that the user's function is given.
        steps: how long it trains, or ``None`` if that is up to the user's function.
    """

    algorithm: Recipe | Function
    posed: Problem
    price: float
    told: Mapping[str, Any]
    steps: int | None

    @property
    def fitted(self) -> Scenario:
        """The scenario to train on. Of a trace, that is the earlier part."""
        return self.posed.parts[0]

    @property
    def scored(self) -> Scenario:
        """The scenario to score on."""
        return replace(self.posed.parts[1], bit_price=self.price)

    @property
    def budget(self) -> float | None:
        return self.posed.budget

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "algorithm": self.learner,
            "recipe": asdict(self.algorithm) if isinstance(self.algorithm, Recipe) else None,
            "scenario_name": self.problem,
            "scenario": by_content(describe(self.fitted)),
            "budget": self.budget,
            "seed": self.seed,
        }
        # Later settings appear only where they are used, so that stored jobs keep their names.
        if isinstance(self.algorithm, str | Recipe):
            source = getattr(self.algorithm, "algorithm", self.algorithm)
            settings |= {"source": source} if source != self.learner else {}
        return settings | ({"told": dict(self.told)} if self.told else {})

    def work(self) -> Outcome:
        files: dict[str, bytes] = {}
        with contextlib.ExitStack() as stack:
            if isinstance(self.algorithm, Recipe):
                policy, files = self._trained(self.algorithm)
            else:
                train = stack.enter_context(loaded(self.algorithm))
                policy = train(self.fitted, self.seed, **self.told)
            with collected_warnings() as doubts:
                scores = self._scores(policy)
        return Outcome(scores._asdict(), doubts, files)

    def result(self, record: dict[str, Any]) -> Scores:
        evaluation = record["evaluation"] | {name: record["evaluation"][name] for name in _NEEDED}
        return Scores(evaluation, record.get("sampled"), record.get("training"))

    def _trained(self, recipe: Recipe) -> tuple[Any, dict[str, bytes]]:
        """The policy of a new run, and its files."""
        from fb_gym.training import train

        with tempfile.TemporaryDirectory() as scratch:
            run = train(
                recipe, self.fitted, scratch, seed=self.seed, budget=self.budget, progress=False
            )
            paths = (path for path in Path(scratch).rglob("*") if path.is_file())
            files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
        return run.policy, files

    def _scores(self, policy: Any) -> Scores:
        if self.budget is not None and (pair := as_pair(policy)):
            policy = pair._replace(any_price=True)
        result, sampled = evaluate(policy, self.scored, EVALUATION_SEED), None
        if drawing := sampled_policy(policy, EVALUATION_SEED):
            ours = isinstance(self.algorithm, Recipe)
            channels = max(2, result.channels // _SAMPLED_THINNING) if ours else None
            sampled = asdict(evaluate(drawing, self.scored, EVALUATION_SEED, channels=channels))
        return Scores(asdict(result), sampled, {"steps": self.steps})
