"""From a Gymnasium id and its keywords to a JAX env, or to a refusal."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NoReturn

import gymnasium

from fb_gym import checks
from fb_gym.envs.task import TASK_BY_KIND
from fb_gym.jax.env import FeedbackControl, Params
from fb_gym.scenario import Scenario

NO_LIMIT = 2**31 - 1
"""The longest episode that an int32 can count."""

_COVERED = (
    *("antennas", "doppler", "bits", "bit_price", "distances", "path_loss_exponent"),
    *("overhead_bits", "loss", "delay", "pilot_snr_db"),
)
_REFUSED = [field.name for field in fields(Scenario) if field.name not in _COVERED]
_KINDS = {f"fb_gym.envs.scalar:FeedbackControl{kind}Env": kind for kind in TASK_BY_KIND}


def make(id: str, **fields: Any) -> tuple[FeedbackControl, Params]:
    """The gymnax form of ``gym.make(id, **fields)``, and its parameters.

    Args:
        id: that of one of the card's tasks, or another that differs from those only in numbers.
        fields: ``antennas``, ``doppler``, ``bits``, ``bit_price``, ``distances``,
            ``path_loss_exponent``, ``overhead_bits``, ``loss``, ``delay`` and ``pilot_snr_db``, or
            a whole ``scenario``; the id's own ``contexts``, ``budget`` or ``traffic``; and
            ``max_episode_steps``, where -1 or ``None`` means no limit.

    Raises:
        ValueError: for any other field or model, which only the Gymnasium env simulates.

    Examples:
        >>> import jax
        >>> env, params = make("FeedbackControl-v0", doppler=0.02)
        >>> reset_key, step_key = jax.random.split(jax.random.key(0))
        >>> (g, delta), state = env.reset(reset_key, params)
        >>> *_, info = env.step(step_key, state, 14, params)
        >>> int(info["bits"])
        28
    """
    ours = {name: x for name, x in gymnasium.registry.items() if str(x.entry_point) in _KINDS}
    id = str(id).removeprefix("fb_gym:")
    checks.known("id", [id], ours)
    spec = ours[id]
    settings, kind = spec.kwargs | fields, _KINDS[str(spec.entry_point)]
    limit = settings.pop("max_episode_steps", spec.max_episode_steps)
    limit = NO_LIMIT if limit in (None, -1) else checks.integer("max_episode_steps", limit, 1)
    if settings.pop("render_mode", None) is not None:
        _refuse(id, "render_mode")
    # Keywords come first, so that no trace or model is loaded only to be refused.
    _check_covered(id, settings)
    problem = TASK_BY_KIND[kind](settings.pop("scenario", None), **settings)
    _check_covered(id, vars(problem.scenario))
    env = FeedbackControl(id, kind, problem, min(limit, NO_LIMIT))
    return env, env.default_params


def _check_covered(id: str, settings: Mapping[str, Any]) -> None:
    for name in _REFUSED:
        default = getattr(Scenario, name)
        value = settings.get(name, default)
        if value is not default and not (isinstance(value, str | int) and value == default):
            _refuse(id, f"{name}={value!r}" if isinstance(value, str | int) else name)


def _refuse(id: str, what: str) -> NoReturn:
    raise ValueError(
        f"the JAX envs do not simulate {what}; use the Gymnasium env, gym.make({id!r}, …). "
        f"Of a scenario's fields, they take {', '.join(_COVERED)}"
    )
