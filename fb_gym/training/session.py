"""A training run on disk: progress, the learning curve, checkpoints, interruption and resuming."""

import json
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from fb_gym import checks, storage
from fb_gym.channel import draws
from fb_gym.descriptions import describe, differences, setting
from fb_gym.evaluation.costs import score
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.layout import layout_of
from fb_gym.solvers.yardsticks import yardstick
from fb_gym.terminal import option, progress_bar
from fb_gym.training import runs
from fb_gym.training.learner import BaseLearner
from fb_gym.training.recipes import Recipe, StockRecipe, recipe_for
from fb_gym.training.stock.learner import StockLearner
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.learner import Learner

CURVE_POINTS = 16
"""Evenly spaced points of the learning curve. Each is a checkpoint too."""

_CHECKPOINT_SECONDS = 60  # the most work that a crash can lose

# A point of the curve is scored lightly, so that all of them cost far less than the training: on
# this share of the usual channels, for so many feedback cycles but at least so many slots.
_CURVE_EFFORT = 0.15
_BURN_IN_CYCLES, _LEAST_BURN_IN = 2, 32
_SCORED_CYCLES, _LEAST_SCORED = 4, 200


def train(
    recipe: Recipe | str,
    scenario: Scenario,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    budget: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> runs.Run:
    """Train an agent and save it as a run. The result's ``policy`` is the agent.

    Ctrl-C saves the run as it stands before ``KeyboardInterrupt`` is raised.

    Args:
        recipe: our ``"ppo"`` or ``"dqn"``; the stock ``"sb3-ppo"``, ``"sb3-dqn"`` or ``"sb3-a2c"``;
            or one's recipe, such as ``PPORecipe``, with other settings.
        scenario: the problem. A trace is used whole; see ``Scenario.split``.
        out: the run's folder.
        seed: settles the weights, the exploration and the channels.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``. The stock
            learners refuse it.
        resume: go on from the run in ``out``, which must have the same settings.
        overwrite: replace the run in ``out``.
        progress: show a progress bar, on a terminal or in a notebook.

    Returns:
        The run: its ``policy``, its ``folder``, and its ``record`` with the learning ``curve``.

    Examples:
        >>> import tempfile
        >>> from fb_gym.training import DQNRecipe
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run = train(DQNRecipe(steps=2000), Scenario(), folder, progress=False)
        >>> run.record.finished, run.policy([[4.0]], [[0.5]]).shape
        (True, (1, 1))
    """
    recipe = recipe if isinstance(recipe, Recipe) else recipe_for(recipe)
    recipe.check_budget(budget)
    record = runs.Record(
        algorithm=recipe.algorithm,
        scenario=describe(check_scenario(scenario)),
        recipe=json.loads(json.dumps(asdict(recipe.settled(scenario)))),
        seed=checks.integer("seed", seed, 0),
        budget=None if budget is None else checks.real("budget", budget, 0, open=True),
    )
    layout_of(scenario).check()
    if resume and overwrite:
        both = f"{option('resume')} and {option('overwrite')}"
        raise ValueError(f"{both} exclude each other; pass one")
    with storage.output_folder(Path(out), reuse=resume or overwrite) as folder:
        earlier = runs.load_run(folder) if resume else None
        if earlier is not None:
            _check_resumable(earlier, record)
            record = earlier.record
        if not record.finished:
            learner = _learner(scenario, recipe, record, earlier)
            if overwrite:
                runs.remove_run(folder)
            _Session(learner, scenario, record, folder).run(progress)
        return runs.load_run(folder)


def _learner(
    scenario: Scenario, recipe: Recipe, record: runs.Record, earlier: runs.Run | None
) -> BaseLearner:
    """A new learner, or one that stands where the ``earlier`` run stopped."""
    checkpoint = earlier.folder / runs.CHECKPOINT if earlier else None
    if isinstance(recipe, StockRecipe):
        return StockLearner(scenario, recipe, record.seed, checkpoint)
    saved = earlier.policy if earlier and isinstance(earlier.policy, Agent) else None
    return Learner(scenario, recipe, record.seed, record.budget, checkpoint, saved)


def _check_resumable(run: runs.Run, wanted: runs.Record) -> None:
    """Refuse to go on with ``run`` under other settings than its own."""

    def settings(record: runs.Record) -> dict[str, object]:
        return (
            {"algorithm": record.algorithm, "seed": record.seed, "budget": record.budget}
            | record.scenario
            | record.recipe
        )

    saved, asked = settings(run.record), settings(wanted)
    checks.known(f"setting in {run.folder}", run.unknown_settings, wanted.recipe)
    if changed := differences(asked, saved):
        name = changed[0]
        checks.refuse(
            name, setting(asked, name), f"{setting(saved, name)!r} in order to resume {run.folder}"
        )


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a request, so that it never lands inside an update or a save."""
    requested = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield requested
        return

    def request(*_: object) -> None:
        requested.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, request)
    try:
        yield requested
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Session:
    """Lets ``learner`` learn, and keeps ``record`` and the files in ``folder`` up to date."""

    def __init__(
        self, learner: BaseLearner, scenario: Scenario, record: runs.Record, folder: Path
    ) -> None:
        self._learner, self._record, self._folder = learner, record, folder
        # Under a budget, the curve is scored at about the price that the optimum would pay for it.
        price = yardstick(scenario, record.budget).rough_price
        self._scenario = replace(scenario, bit_price=price)
        self._saved_at = time.monotonic()

    def run(self, progress: bool) -> None:
        """Learn to the end. After Ctrl-C, save the run and raise ``KeyboardInterrupt``."""
        learner, record = self._learner, self._record
        spacing = learner.steps_planned / CURVE_POINTS
        title = f"training {record.algorithm.upper()}"
        with _deferred_interrupt() as interrupt:
            self._save(learner.agent())
            with (
                SummaryWriter(str(self._folder / runs.EVENTS)) as writer,
                progress_bar(title, learner.steps_planned, progress) as show,
            ):

                def between_rounds() -> bool:
                    last = record.curve[-1]["steps"] if record.curve else 0
                    if learner.steps_done // spacing > last // spacing:
                        show(learner.steps_done, self._measure(learner.agent(), writer))
                        self._save(learner.agent())
                    elif time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
                        self._save(learner.agent())
                    show(learner.steps_done, None)
                    return not interrupt.is_set()

                learner.learn(between_rounds)
                record.finished = learner.steps_done >= learner.steps_planned
                agent = learner.final_agent() if record.finished else learner.agent()
                if record.finished:
                    show(learner.steps_done, self._measure(agent, writer))
                self._save(agent)
        if interrupt.is_set():
            raise KeyboardInterrupt

    def _measure(self, agent: runs.SavedAgent, writer: SummaryWriter) -> str:
        """Add a point to the curve, and return a summary. Nothing of it reaches the learner."""
        learner = self._learner
        sizes = layout_of(self._scenario).sizes(
            effort=_CURVE_EFFORT,
            burn_in=max(_LEAST_BURN_IN, _BURN_IN_CYCLES * learner.cycle),
            slots=max(_LEAST_SCORED, _SCORED_CYCLES * learner.cycle),
        )
        source = draws.generator(self._record.seed, draws.Purpose.MONITORING)
        result = score(agent, self._scenario, source, **sizes).evaluation
        point = {"steps": learner.steps_done, "cost": result.cost, "gap": result.gap}
        self._record.curve.append(point)
        scalars = {"eval/cost": result.cost, "eval/rate": result.rate}
        if result.gap is not None:
            scalars["eval/gap_percent"] = 100 * result.gap
        # SB3 writes these only at episode ends, which are rare here.
        for name, value in (scalars | learner.model.logger.name_to_value).items():
            writer.add_scalar(name, value, learner.steps_done)
        writer.flush()
        return runs.point_in_words(point)

    def _save(self, agent: runs.SavedAgent) -> None:
        now = time.monotonic()
        self._record.seconds += now - self._saved_at
        self._record.steps_done, self._saved_at = self._learner.steps_done, now
        storage.write_bytes(self._folder / runs.CHECKPOINT, self._learner.checkpoint())
        runs.save_run(self._folder, self._record, agent)
