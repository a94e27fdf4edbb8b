"""Running a fading model: as a stage of the simulation, or on its own for samples of its paths."""

import functools
from collections import namedtuple
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.arrays import Arrays
from fb_gym.channel.draws import Draws
from fb_gym.channel.stages import Batch, Stage
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.fading import MAX_GAIN, Fading
from fb_gym.model_interfaces.model import prefers_stage
from fb_gym.scenario import Scenario

_TRIAL_ROWS = 3  # of a first call, which shows the state's names, shapes and types


def stage_of(model: Fading, scenario: Scenario) -> Stage:
    """The model's own stage, or one that calls its ``start`` and ``step``."""
    if prefers_stage(model, "start", "step"):
        return model.stage(scenario)
    return _InNumPy(model, scenario).stage()


def sample_paths(model: Fading, scenario: Scenario, slots: int, paths: int) -> np.ndarray:
    """Independent paths of one vector, (slots, paths, L). The first are the same for any number."""
    stage, batch = stage_of(model, scenario), Arrays(paths, 1, scenario.antennas).batch()
    batch.fading_draws[...], batch.fresh[...] = _keys(paths), True
    state, out = stage.new_state(paths), np.empty((slots, *batch.h.shape), complex)
    for slot in range(slots):
        if work := stage.step if slot else stage.start:
            work(batch, stage.parameters, state)
        out[slot] = batch.h
    return out


class _InNumPy:
    """A model's ``start`` and ``step`` as a stage, with checks on all that they return."""

    def __init__(self, model: Fading, scenario: Scenario) -> None:
        self._model, self._scenario = model, scenario

    def stage(self) -> Stage:
        """A model that cannot run is refused here, before the first slot."""
        trial = Draws(_keys(_TRIAL_ROWS))
        try:
            first = self._checked(self._model.start(self._scenario, trial), _TRIAL_ROWS, "start")
            self._model.step(self._scenario, {k: v.copy() for k, v in first.items()}, trial)
        except NotImplementedError as error:
            raise ValueError(
                f"{error}, and a fading model needs start and step, or stage"
            ) from None
        blank = {name: np.zeros_like(values[0]) for name, values in first.items()}
        blank["h"] = blank["h"].astype(complex)
        return Stage(self._step, self._start, state=_state_type(tuple(blank))(**blank))

    def _start(self, batch: Batch, _: Any, state: Any) -> None:
        rows = np.flatnonzero(batch.fresh)
        if len(rows):
            generators = batch.fading_draws[rows]
            new = self._model.start(self._scenario, Draws(generators))
            batch.fading_draws[rows] = generators
            self._keep(self._checked(new, len(rows), "start"), batch, state, rows)

    def _step(self, batch: Batch, _: Any, state: Any) -> None:
        new = self._model.step(self._scenario, state._asdict(), Draws(batch.fading_draws))
        self._keep(self._checked(new, len(batch.h), "step"), batch, state, slice(None))

    def _checked(self, new: Any, rows: int, method: str) -> dict[str, np.ndarray]:
        if not isinstance(new, Mapping) or "h" not in new:
            self._refuse(f"{method} must return a dict of arrays with the key 'h'")
        # Copies, since one entry may be another's old array, which is about to be written over.
        arrays = {name: np.array(values) for name, values in new.items()}
        for name, values in arrays.items():
            wanted = (rows, self._scenario.antennas) if name == "h" else (rows, *values.shape[1:])
            if values.shape != wanted or values.dtype.kind not in "biufc":
                found = f"{values.dtype} of shape {values.shape}"
                self._refuse(f"{method} gave {name!r} as {found}, not numbers of shape {wanted}")
        gains = np.vecdot(arrays["h"], arrays["h"]).real
        if not 0 < gains.min() <= gains.max() < MAX_GAIN:
            self._refuse(
                f"{method} gave gains from {gains.min():.3g} to {gains.max():.3g}; they must be "
                f"above 0 and below {MAX_GAIN:g}, so scale the coefficients to unit mean power"
            )
        return arrays

    def _keep(self, new: dict[str, np.ndarray], batch: Batch, state: Any, rows: Any) -> None:
        if new.keys() != set(state._fields):
            self._refuse(f"its state had the names {list(state._fields)}, and now {list(new)}")
        for name, kept in zip(state._fields, state, strict=True):
            values = new[name]
            if values.shape[1:] != kept.shape[1:] or not np.can_cast(
                values.dtype, kept.dtype, "same_kind"
            ):
                self._refuse(
                    f"a row of {name!r} began as {kept.dtype} of shape {kept.shape[1:]}, and is "
                    f"now {values.dtype} of shape {values.shape[1:]}"
                )
            kept[rows] = values
        batch.h[rows] = new["h"]

    def _refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"the fading model {spellings.spell(self._model)}: {fault}")


@functools.cache
def _state_type(names: tuple[str, ...]) -> Any:
    return namedtuple("State", names)


def _keys(count: int) -> np.ndarray:
    return draws.keys(draws.generator(0, draws.Purpose.FITTING, 3), count)
