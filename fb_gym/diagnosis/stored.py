"""What a stored agent's checkpoint adds to its diagnosis: its discount, and its critic."""

import zipfile
from pathlib import Path
from typing import Any

from fb_gym.scenario import Scenario
from fb_gym.solvers.discounted.values import MAX_DISCOUNT
from fb_gym.training import loading, runs
from fb_gym.training.recipes import StockRecipe, recipe_for
from fb_gym.training.sb3_models import read_settings


def discount_of(source: str) -> float | None:
    """The discount that a run or an SB3 model's file was trained with, if its values are known."""
    if (checkpoint := _checkpoint(source)) is None:
        return None
    try:
        with zipfile.ZipFile(checkpoint) as archive:
            discount = float(read_settings(archive)["gamma"])
    # zipfile and json each have errors of their own for a broken file.
    except Exception as error:
        raise ValueError(f"cannot read the discount: {checkpoint} is damaged ({error})") from error
    return discount if 0 <= discount <= MAX_DISCOUNT else None


def critic_of(source: str, scenario: Scenario) -> dict[str, Any]:
    """The ``critic`` and ``reward_scale`` of a stock run on one link, or else nothing.

    Our own learners have none to check: they learn values only up to terms that move no decision.
    """
    checkpoint = _checkpoint(source)
    if checkpoint is None or loading.is_sb3_model(source) or scenario.links > 1:
        return {}
    record = runs.load_run(checkpoint.parent).record
    recipe = recipe_for(record.algorithm, **record.recipe)
    if not isinstance(recipe, StockRecipe) or recipe.history or recipe.gamma > MAX_DISCOUNT:
        return {}
    from fb_gym.training.stock.learner import StockLearner

    learner = StockLearner(scenario, recipe, record.seed, checkpoint)
    return {"critic": learner.critic, "reward_scale": learner.reward_scale}


def _checkpoint(source: str) -> Path | None:
    """Solutions and the pretrained agents have none."""
    path = Path(source).expanduser()
    file = path if loading.is_sb3_model(source) else loading.folder_of(source) / runs.CHECKPOINT
    return file if file.is_file() else None
