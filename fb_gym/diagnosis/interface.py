"""``diagnose``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.adapters import critics
from fb_gym.diagnosis.causes import causes_of, discount_causes, splitting
from fb_gym.diagnosis.critic import NoTruth, check_critic
from fb_gym.diagnosis.result import Diagnosis
from fb_gym.doubts import warn_of
from fb_gym.evaluation.agents import Entry
from fb_gym.simulation.playing import Record
from fb_gym.solvers.discounted.values import MAX_DISCOUNT, check_discount
from fb_gym.solvers.yardsticks import Yardstick

_MOST_KEPT = 2**20  # decisions, for the picture and the critic


def diagnose(
    agent: Any,
    env: Any,
    discount: float | None = None,
    critic: Any = None,
    *,
    reward_scale: float | None = None,
    seed: int = 0,
    deterministic: bool = True,
    budget: float | None = None,
    contexts: Sequence[Mapping[str, float]] | None = None,
    effort: float = 1.0,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
) -> Diagnosis:
    """Score ``agent`` as ``evaluate_agent`` does, and say where its gap comes from.

    Args:
        agent, env: as for ``evaluate_agent``, which also explains the last eight arguments. The
            task must have a known optimum, or one for each context.
        discount: the γ that the agent learnt with, from 0 to 0.9999. By default it is the ``gamma``
            of the critic or the agent, if that is a model with one.
        critic: the agent's own estimate of V, or of Q with a value for each action. It is a
            function or a torch module that takes the env's observations; a ``critic(g, delta)``,
            which may also take ``queue``; or a DQN, PPO or A2C of Stable-Baselines3.
        reward_scale: the factor by which the rewards were multiplied when the critic learnt. By
            default it is 1, or that of a model's ``VecNormalize``.

    Returns:
        A ``Diagnosis``. It prints as sentences, and a notebook adds its picture.

    Raises:
        ValueError: where no regret is known, and wherever ``evaluate_agent`` raises it.

    Examples:
        >>> why = diagnose(lambda g, delta: 28 * (g * delta > 0.15), "FeedbackControl-v0")
        >>> round(why.late, 1), round(why.early, 1), round(why.size, 1)
        (0.4, 0.0, 0.0)
    """
    critic = None if critic is None else critics.checked_critic(critic)
    given = None if discount is None else check_discount(discount)
    if reward_scale is not None:
        reward_scale = checks.real("reward_scale", reward_scale, 0, open=True)
    entry = Entry.of(agent, env, deterministic, budget, contexts, channels)
    discount = _first(given, own_discount(critic), own_discount(entry.pair.agent))
    critics_discount = _first(own_discount(critic), discount)
    if critic is not None and critics_discount is None:
        checks.refuse("discount", None, f"the critic's own, from 0 to {MAX_DISCOUNT}")
    check_diagnosable(entry.best)

    split, kept = splitting(entry.best), list[Record]()

    def probe(record: Record, weights: np.ndarray) -> Record:
        measured = split(record, weights)
        if len(kept) * record["gain"].size < _MOST_KEPT:
            kept.append(_decisions(record | measured))
        return measured

    score = entry.score(seed, effort, probe, channels=channels, slots=slots, burn_in=burn_in)
    assert score.gap is not None
    task = replace(entry.task, budget=entry.best.budget)
    met = {name: np.concatenate([each[name] for each in kept]) for name in kept[0]}
    check: Any = None
    if critic is not None and critics_discount is not None:
        try:
            check = check_critic(critic, entry, met, critics_discount, reward_scale)
        except NoTruth as reason:
            check = str(reason)
    result = Diagnosis(
        evaluation=score.evaluation,
        discount=discount,
        _task=task,
        # A gap that had to be taken from the cost is not the sum of any regrets.
        _causes=None
        if score.gap.warnings
        else causes_of(score.samples, task, score.gap.share.value),
        _of_discount=None if discount is None else discount_causes(task, discount),
        _critic=check,
        _met=met,
    )
    warn_of(result.warnings)
    return result


def check_diagnosable(best: Yardstick) -> None:
    """Refuse a task on which no decision can be judged."""
    if reason := why_no_diagnosis(best):
        raise ValueError(f"a diagnosis needs each decision's regret, and {reason}")


def why_no_diagnosis(best: Yardstick) -> str | None:
    """The reason that the task of ``best`` allows no diagnosis; else ``None``."""
    if best.why_no_regret:
        return f"{checks.without_advice(best.why_no_regret)}; its cost can still be scored"
    return None if best.has_gap else "here the optimum costs nothing, so there is no gap to split"


def own_discount(model: Any) -> float | None:
    """The ``gamma`` of a model of Stable-Baselines3's kind, if values are known for it."""
    gamma = getattr(model, "gamma", None) if hasattr(model, "predict") else None
    return float(gamma) if isinstance(gamma, float | int) and 0 <= gamma <= MAX_DISCOUNT else None


def _first(*options: float | None) -> float | None:
    return next((each for each in options if each is not None), None)


def _decisions(record: Record) -> Record:
    """The states in ``record``, with the bits sent in them and their regret, each (n, links)."""
    names = ("gain", "error", "queue", "context", "bits", "regret", "early")
    count = record["gain"][..., 0].size
    return {name: np.array(record[name]).reshape(count, -1) for name in names if name in record}
