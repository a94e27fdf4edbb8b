"""Playing whatever a user passes with a scenario: a policy, an ``Actor``, or an (agent, env)."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from fb_gym.adapters import forms
from fb_gym.adapters.teams import Team
from fb_gym.doubts import Doubt
from fb_gym.evaluation.isolation import modules_in_eval_mode
from fb_gym.evaluation.pairs import as_pair, check_fit
from fb_gym.evaluation.rounds import sample_in_env
from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.scenario import Scenario
from fb_gym.simulation import counting
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.sampling import Samples, simulate
from fb_gym.solvers.yardsticks import Yardstick


def sample(
    player: Any,
    scenario: Scenario,
    source: np.random.Generator,
    effort: float = 1,
    yardstick: Yardstick | None = None,
    **options: Any,
) -> Samples:
    """``sample_on_links``, or ``sample_in_env`` for an (agent, env), which finds its own effort."""
    pair = as_pair(player)
    if pair is None:
        return sample_on_links(player, scenario, source, effort=effort, **options)
    if yardstick is not None and yardstick.budget is not None:
        pair = pair._replace(any_price=True)
    stack = WrapperStack(pair.env)
    if stack.task.contexts or stack.task.traffic:
        raise ValueError(
            "the agent's env has contexts or a queue, so it poses another problem than the "
            "scenario; score it with fb_gym.evaluate_agent(agent, env)"
        )
    check_fit(pair, stack.scenario, scenario)
    task = replace(stack.task, scenario=scenario)
    return sample_in_env(pair, stack, task, source, yardstick, **options)


def sample_on_links(
    agent: Any,
    scenario: Scenario,
    source: np.random.Generator,
    known: Sequence[str] = (),
    **options: Any,
) -> Samples:
    """``simulate`` for a policy, ``Actor`` or ``Team``. ``known`` is as for ``forms.on_links``."""
    warnings: list[Doubt] = []
    if isinstance(agent, Team):
        members, actor = agent.members, agent.on_links(scenario, known, warnings)
    else:
        members, actor = [agent], forms.on_links(agent, scenario, known, warnings)
    with ExitStack() as stack:
        for member in members:
            if not isinstance(member, Actor):
                stack.enter_context(modules_in_eval_mode(member))
        samples = simulate(actor, scenario, source, **options)
    counting.add(samples.channels * (samples.burn_in + samples.slots), scored=True)
    return replace(samples, warnings=tuple(warnings))


def by_network(samples: Samples, users: int) -> Samples:
    """With whole networks as the units. Their receivers share beams, and collide."""
    units = {
        name: values.reshape(-1, users, values.shape[-1]).mean(axis=1)
        for name, values in samples.units.items()
    }
    return replace(samples, units=units)
