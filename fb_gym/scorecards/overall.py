"""One score for each learner over all tasks, and how sure a ranking by it is.

The definitions are those of Agarwal and others, "Deep Reinforcement Learning at the Edge of the
Statistical Precipice", apart from the score itself and the widening of the intervals.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from fb_gym.evaluation.intervals import Interval
from fb_gym.scorecards.curves import LearningCurve
from fb_gym.scorecards.summary import FAULTS, Row, grouped, origin, tasks_of

_RESAMPLES = 4000
_LEAST_VARIANCE = 1e-30  # for seeds that all agree


class Scores:
    """One learner's runs, and a bootstrap that resamples its seeds within each task.

    Args:
        by_task: the scores of its seeds on each task. A task that it has not run scores 0.
        stream: bootstraps of different streams are independent.
    """

    def __init__(self, by_task: Sequence[Sequence[float]], stream: int = 0) -> None:
        seeds = [len(scores) for scores in by_task if len(scores)]
        self._fewest_seeds = min(seeds)
        self.by_task = [np.sort(x) if len(x) else np.zeros(max(seeds)) for x in by_task]
        rng = np.random.default_rng(stream)
        # How often each seed is drawn: first once each, and then in each resample.
        self._draws = [
            np.vstack([np.ones(n, int), rng.multinomial(n, np.full(n, 1 / n), _RESAMPLES)])
            for n in map(len, self.by_task)
        ]
        self._means = [n @ x / len(x) for n, x in zip(self._draws, self.by_task, strict=True)]

    def mean(self) -> tuple[float, Interval | None]:
        """The mean over tasks of the mean over seeds.

        >>> Scores([[1.0, 0.5], []]).mean()[0]
        0.375
        """
        return _estimate(np.mean(self._means, axis=0), self._means, self._fewest_seeds)

    def interquartile_mean(self) -> tuple[float, Interval | None]:
        """That of all runs pooled."""
        draws, pooled = np.hstack(self._draws), np.concatenate(self.by_task)
        resamples = np.repeat(np.tile(pooled, len(draws)), draws.ravel()).reshape(draws.shape)
        return _estimate(stats.trim_mean(resamples, 0.25, axis=1), self._means, self._fewest_seeds)

    def improvement(self, other: "Scores") -> tuple[float, Interval | None]:
        """The chance that a run scores more than one of ``other``'s on a task. A tie is a half."""
        shares = []
        for task, (own, theirs) in enumerate(zip(self.by_task, other.by_task, strict=True)):
            wins = (1 + np.sign(own[:, None] - theirs)) / 2
            shares.append((self._draws[task] @ wins * other._draws[task]).sum(axis=1) / wins.size)
        seeds = min(self._fewest_seeds, other._fewest_seeds)
        return _estimate(np.mean(shares, axis=0), shares, seeds)

    def profile(self, gaps: np.ndarray) -> np.ndarray:
        """The share of runs within each of ``gaps``. Each task has the same weight."""
        return np.mean([(x[:, None] >= 1 / (1 + gaps)).mean(axis=0) for x in self.by_task], axis=0)


def _estimate(
    figures: np.ndarray, by_task: Sequence[np.ndarray], seeds: int
) -> tuple[float, Interval | None]:
    """The first of ``figures``, and the 95% interval that the resampled others give it.

    A bootstrap of n seeds spreads too little by √((n − 1)/n), and that spread is itself uncertain.
    So the percentiles are moved out by that factor, and by Student's quantile over the normal one.
    Its degrees of freedom are Welch's, from how the resamples vary ``by_task``.
    """
    figure = float(figures[0])
    if seeds < 2:
        return figure, None
    variances = np.var(by_task, axis=1) + _LEAST_VARIANCE
    freedom = (seeds - 1) * variances.sum() ** 2 / (variances**2).sum()
    student = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    offsets = np.quantile(figures[1:], [0.025, 0.975]) - figure
    low, high = np.clip(figure + math.sqrt(seeds / (seeds - 1)) * student * offsets, 0, 1).tolist()
    return figure, (low, high)


def scores_of(runs: Sequence[LearningCurve]) -> dict[str, Scores]:
    """Each learner's scores on all the tasks that any of them has."""
    groups, tasks = grouped(runs), tasks_of(runs)
    return {
        learner: Scores([[x.score for x in groups.get((task, learner), ())] for task in tasks], n)
        for n, learner in enumerate(dict.fromkeys(run.learner for run in runs))
    }


def ranking(runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve]) -> list[Row]:
    """A row for each learner, best first, as ``Card.overall`` has them."""
    everyone = [*baselines, *runs]
    scores, tasks, rows = scores_of(everyone), tasks_of(everyone), []
    for learner, own in scores.items():
        its_runs = [run for run in everyone if run.learner == learner]
        row: dict[str, Any] = {"learner": learner}
        row["score"], row["interval"] = own.mean()
        row["iqm"], row["iqm_interval"] = own.interquartile_mean()
        row["stored"] = any(run.learner == learner for run in baselines)
        row["runs"] = len(its_runs)
        row |= {name: sum(name in run.faults for run in its_runs) for name in FAULTS}
        row["tasks_not_run"] = len(tasks) - len(tasks_of(its_runs))
        row["allowed_steps"] = max(run.allowed_steps for run in its_runs)
        row["improves_on"] = {
            name: dict(zip(("probability", "interval"), own.improvement(other), strict=True))
            for name, other in scores.items()
            if name != learner
        }
        rows.append(row | origin(its_runs))
    return sorted(rows, key=lambda row: -row["score"])
