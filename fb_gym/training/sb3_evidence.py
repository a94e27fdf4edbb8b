"""What a saved SB3 model, and the files beside it, show of the env that it was trained on.

A ``.zip`` holds neither its env nor its wrappers. It does hold the observation space as text and
the last observations as pickles, whose numbers can be read off without running them.
"""

import base64
import pickletools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.envs.interface import NO_LIMIT
from fb_gym.model_interfaces.fading import MAX_GAIN
from fb_gym.scenario import Scenario
from fb_gym.suite import SUITE

_LAST = ("_last_obs", "_last_original_obs")
_ZOO_WRAPPERS = ("env_wrapper", "vec_env_wrapper", "frame_stack")
_ENOUGH_ENVS = 8  # so many normalised observations do not all look raw by chance
_PRINTED_PRECISION = 1e-3  # of bounds that were stored as text
_ONE_SLOTS_CHANGE = 0.25  # gains within this share of each other may be neighbouring slots'


def refusal(path: Path, cause: str) -> ValueError:
    """The error for a model that only its own env can score, with the lines that do so."""
    statistics = next(_statistics_files(path), "vecnormalize.pkl")
    normalise = f"env = VecNormalize.load({str(statistics)!r}, env); " * ("VecNormalize" in cause)
    return ValueError(
        f"{path} {cause}, so it cannot be scored from the file. With your own class, id and "
        'wrappers, run: env = make_vec_env("FeedbackControl-v0", 32); '
        f"{normalise}model = PPO.load({str(path)!r}); print(fb_gym.evaluate_agent(model, env)). "
        "For a row in compare, return (model, env) from a function and pass module:function"
    )


def check_observations(path: Path, settings: dict[str, Any], high: np.ndarray, links: int) -> None:
    """Refuse a model that was seen to have other observations than those from 0 to ``high``.

    ``settings`` are the checkpoint's, and ``high`` is the env's own bound, (inputs,).
    """
    seen, raw = (_array(settings.get(name), len(high)) for name in _LAST)
    space = settings.get("observation_space") or {}
    if not _could_be_space(space, high):
        bounds = f"{space.get('_shape')} from {space.get('low')} to {space.get('high')}"
        bounds = " ".join(bounds.split())
        raise refusal(path, f"was trained on wrapped observations, of shape {bounds:.200}")
    for values in raw, seen:
        if values is not None and not _could_be_raw(values, links):
            by = "VecNormalize" if values is seen and raw is not None else "a wrapper"
            raise refusal(path, f"was trained on observations that {by} had changed")
    if wrappers := [name for name in _ZOO_WRAPPERS if _zoo_setting(path, name)]:
        raise refusal(path, f"was trained with RL Zoo's {wrappers[0]}")


def doubts(path: Path, settings: dict[str, Any], size: int, scenario: Scenario) -> Iterator[Doubt]:
    """Signs, short of proof, that the model is about to be scored in another env than its own."""
    if _may_be_normalised(path, settings, size):
        yield Doubt(
            "trained-otherwise",
            f"{path} may have been trained under VecNormalize, whose statistics are a pickle "
            "and are not read; if so, score it with fb_gym.evaluate_agent(model, env)",
        )
    name = suite_name(path)
    if name and SUITE[name] != scenario and not zoo_keywords(path):
        yield Doubt(
            "other-scenario",
            f"{path} was trained on the scenario {name!r}, and is scored on another",
        )
    if keywords := zoo_keywords(path):
        yield Doubt(
            "other-scenario",
            f"{path} was trained with env_kwargs {keywords}; see that the scenario has them too",
        )


def suite_name(path: Path) -> str | None:
    """The suite's scenario whose id RL Zoo recorded for the model, or its file is named after."""
    trained_on = _zoo_setting(path, "env") or path.stem
    return next((name for name in SUITE if f"FeedbackControl-{name}-v0" in trained_on), None)


def zoo_keywords(path: Path) -> str | None:
    """The keywords that RL Zoo recorded for the model's env, as text."""
    return _zoo_setting(path, "env_kwargs")


def _zoo_setting(path: Path, name: str) -> str | None:
    """An entry of RL Zoo's records, as text. Loading that YAML would run code too."""
    for file in sorted(path.parent.glob("*/args.yml")):
        if path.parent.name.startswith(file.parent.name.split(":")[-1]):
            for record in file, file.with_name("config.yml"):
                with suppress(OSError, ValueError):
                    entry = rf"^(?:- |  )- - {name}\n    - (.*(?:\n      .*)*)"
                    found = re.search(entry, record.read_text("utf-8"), re.MULTILINE)
                    if found and found[1] not in ("null", "{}", "[]"):
                        return " ".join(found[1].split())
    return None


def _may_be_normalised(path: Path, settings: dict[str, Any], size: int) -> bool:
    """Whether ``VecNormalize`` may have changed last observations that do look raw."""
    seen, raw = (_array(settings.get(name), size) for name in _LAST)
    if seen is None:
        return any(_statistics_files(path))
    if raw is None or len(seen) >= _ENOUGH_ENVS or np.array_equal(seen, raw):
        return False
    # An on-policy learner keeps raw ones only under VecNormalize. An off-policy one without it
    # keeps those of the slot before, which are alike.
    alike = "gae_lambda" not in settings and np.allclose(seen[:, 0], raw[:, 0], _ONE_SLOTS_CHANGE)
    return not alike or any(_statistics_files(path))


def _statistics_files(path: Path) -> Iterator[Path]:
    """What look like ``VecNormalize``'s files, beside the model or where RL Zoo puts them."""
    for pattern in ("*", "Feedback*/*"):
        files = sorted(path.parent.glob(pattern))
        yield from (file for file in files if "vecnormalize" in file.name.lower().replace("_", ""))


def _could_be_space(space: dict[str, Any], high: np.ndarray) -> bool:
    """Whether a stored observation ``space`` could be that from 0 to ``high``, in some scenario."""
    low, top = (_numbers(space.get(name)) for name in ("low", "high"))
    if space.get("_shape") != [len(high)] or low.any():
        return False
    if len(top) != len(high):  # a long array is stored with its middle left out
        return True
    # A trace raises the bound on gains, and history's on bits depends on the sizes on offer.
    fixed, gains = np.isin(high, (1, NO_LIMIT)), high >= MAX_GAIN
    same = np.allclose(top[fixed], high[fixed], _PRINTED_PRECISION)
    return bool(same and np.isfinite(top).all() and min(top[gains]) >= MAX_GAIN)


def _could_be_raw(observations: np.ndarray, links: int) -> bool:
    """Whether ``observations``, (envs, inputs), have positive gains and errors from 0 to 1."""
    rows = observations.reshape(len(observations), links, -1)
    return bool((rows >= 0).all() and (rows[..., 0] > 0).all() and (rows[..., 1] <= 1).all())


def _numbers(text: Any) -> np.ndarray:
    return np.array(re.findall(r"-?(?:inf|\d+\.?\d*(?:e[-+]\d+)?)", str(text)), float)


def _array(entry: Any, size: int) -> np.ndarray | None:
    """A pickled array of floats as (envs, size), by taking the pickle apart as text."""
    with suppress(TypeError, KeyError, ValueError):
        items = [item for _, item, _ in pickletools.genops(base64.b64decode(entry[":serialized:"]))]
        data = max((item for item in items if isinstance(item, bytes | bytearray)), key=len)
        return np.frombuffer(data, "<f8" if "f8" in items else "<f4").reshape(-1, size)
    return None
