"""One learner on one task with one seed, as a job of a sweep."""

import os
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fb_gym.scorecards import attempts
from fb_gym.scorecards.curves import LearningCurve
from fb_gym.scorecards.learners import Learner
from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import Task
from fb_gym.simulation import counting
from fb_gym.sweeps.code import loaded
from fb_gym.sweeps.jobs import Job, Outcome
from fb_gym.workers.executors import Failure


@dataclass(frozen=True)
class CardJob(Job):
    """``entrant`` learns ``task``.

    Attributes:
        call: stands for the call of ``scorecard`` that runs it.
        folder: the card's, as an absolute path.
    """

    entrant: Learner
    task: Task
    call: str = ""
    folder: Path = Path()

    def settings(self) -> dict[str, Any]:
        function, keywords = self.entrant.function, self.entrant.recorded_settings
        return {
            "learner": self.learner,
            "source": function if isinstance(function, str) else None,
            "task": self.task.name,
            "env": self.task.env_id,
            "steps": self.task.steps,
            "seed": self.seed,
        } | ({"settings": keywords} if keywords else {})

    def work(self) -> Outcome:
        _use_one_thread()
        if self._place.parent.is_dir():
            return self._attempt(self._place)
        # A Dask worker need not see the card's folder.
        with tempfile.TemporaryDirectory(prefix="fb-gym-", ignore_cleanup_errors=True) as scratch:
            return self._attempt(Path(scratch))

    @property
    def _place(self) -> Path:
        return self.folder / attempts.FOLDER / self.name

    def _attempt(self, place: Path) -> Outcome:
        earlier, folder = attempts.made_at(place, self.code), attempts.new_folder(place)
        task = replace(self.task, count_folder=str(folder))
        with ExitStack() as stack:
            with counting.counted(str(folder)):  # a module may take steps as it is imported
                learn = stack.enter_context(loaded(self.entrant.function))
            attempts.note_origin(folder, self.call, self.code)
            try:
                run = run_learner(
                    partial(learn, **self.entrant.settings), task, self.seed, self.learner
                )
            except BaseException as error:
                made = attempts.made_at(place, self.code)
                vars(error)["partial_result"] = attempts.furthest(made)
                raise
        run = attempts.joined([*earlier, attempts.Attempt(self.call, run)])
        return Outcome({"run": run.to_json()}, list(run.warnings))

    def result(self, record: dict[str, Any]) -> LearningCurve:
        return self.described(LearningCurve.from_json(record["run"]))

    def described(self, run: LearningCurve | None = None) -> LearningCurve:
        """``run``, or one that has not begun, with the learner's settings and origin."""
        which: dict[str, Any] = {"learner": self.learner, "task": self.task.name, "seed": self.seed}
        run = run or LearningCurve(**which, allowed_steps=self.task.steps)
        return replace(run, settings=self.entrant.recorded_settings, ours=self.entrant.ours)

    def failed(self, failure: Failure) -> LearningCurve:
        """The run that ended in ``failure``, with the reports that it had made."""
        run = failure.partial_result or attempts.furthest(attempts.made_at(self._place, self.code))
        return replace(self.described(run), failed=str(failure))


def _use_one_thread() -> None:
    """Jobs run side by side, and torch's idle threads would spin on the learner's clock."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    else:
        os.environ.setdefault("OMP_NUM_THREADS", "1")
