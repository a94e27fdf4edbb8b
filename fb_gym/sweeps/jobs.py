"""What any job of a sweep is: settings that name it, users' code, and work for a worker."""

import contextlib
import hashlib
import json
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from fb_gym.doubts import Doubt
from fb_gym.evaluation.isolation import global_generators_owned
from fb_gym.sweeps.code import Code, Fingerprints

_LONGEST_TITLE = 60  # characters in a file's name, which leaves room within Windows's paths

# torch's and NumPy's global generators are shared by a worker's threads. Taking turns keeps a
# job's numbers the same wherever it runs.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What a job sends back, so that no disk is shared.

    Attributes:
        results: JSON values, which are stored beside the job's settings.
        warnings: what scoring warned of.
        files: the contents of a saved run, by relative path.
        code: the fingerprints of the user's code, as the worker found it.
    """

    results: dict[str, Any]
    warnings: list[Doubt]
    files: dict[str, bytes] = field(default_factory=dict)
    code: Fingerprints = field(default_factory=dict)


@dataclass(frozen=True)
class Job(ABC):
    """One learner, on one problem, with one seed.

    Attributes:
        learner: the learner's name in tables.
        problem: the name of the scenario or the task.
        seed: the learner's seed.
        code: what the job runs of the user's.
    """

    learner: str
    problem: str
    seed: int
    code: Code

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that settles the result, apart from the user's code, as JSON values."""

    @abstractmethod
    def work(self) -> Outcome:
        """Do the job, in whichever process calls this."""

    @abstractmethod
    def result(self, record: dict[str, Any]) -> Any:
        """The result in the job's stored ``record``. It raises if a part is missing."""

    def __str__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        """A file name that changes with any of the settings."""
        words = re.sub(r"[^A-Za-z0-9_]+", "-", f"{self.learner}-{self.problem}").strip("-")
        return f"{words[-_LONGEST_TITLE:]}-seed{self.seed}-{digest(self.settings())}"


def digest(value: object) -> str:
    """Eight hexadecimal digits that stand for a JSON ``value``."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def grouped_warnings(warnings: Iterable[tuple[str, str, Doubt]]) -> list[Doubt]:
    """Sentences from (learner, problem, text), which say each learner's text only once.

    >>> doubt = Doubt("other", "a doubt")
    >>> grouped_warnings([("ppo", "basic", doubt), ("ppo", "noise", doubt)])
    ['ppo on basic, noise: a doubt']
    """
    problems: dict[tuple[str, Doubt], dict[str, None]] = {}
    for learner, problem, text in warnings:
        problems.setdefault((learner, text), {})[problem] = None
    return [text.about(f"{who} on {', '.join(where)}") for (who, text), where in problems.items()]


def run_job(job: Job) -> Outcome:
    """What a worker does: the job's work, and a note of the code that did it."""
    with _TURN, global_generators_owned():
        job.code.note_files()
        with contextlib.chdir("."):  # the user's code may change the folder
            outcome = job.work()
        return replace(outcome, code=job.code.fingerprints())
