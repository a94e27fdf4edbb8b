"""Agents as people have them, as an ``Actor``: functions, models, torch modules and policies.

This is the only module that reads an agent's signature. What it cannot tell, it refuses, and it
shows the ``Actor`` to write.
"""

import functools
import inspect
import numbers
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from fb_gym import checks
from fb_gym.adapters import values
from fb_gym.adapters.chances import Chances, RandomPolicy, checked_chances, draw
from fb_gym.adapters.values import NotFinite, actor_for
from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.medium import SHARED_STATE
from fb_gym.simulation.policies import (
    Decide,
    action_indices,
    checked_bits,
    policy_actor,
    reset_policy,
)
from fb_gym.user_code.signatures import Parameters

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")
_GAIN_NAMES = ("g", "gain", "gains")  # a first parameter so named marks a policy(g, delta)
_STATE_NAMES = ("queue", *SHARED_STATE)  # what else a policy may ask for, where there is any
_WRONG_INPUT = (TypeError, AttributeError, IndexError, ValueError, RuntimeError, AssertionError)

Call = Callable[[Any], Any]


@dataclass(frozen=True)
class Interface:
    """What an agent meets of the env that it is scored in.

    Attributes:
        scenario: that of the fb-gym envs beneath any wrappers.
        observation_space, action_space: of one env, as its wrappers declare them.
        leading: the shape of the batch of envs, which is () for a single one.
        own_actions: whether ``action_space`` is still that of the fb-gym env.
        queue: whether the packets that wait follow (g, δ) in an observation.
        shows_state: whether an observation begins with the true (g, δ).
        deterministic: false if the agent is asked to draw its actions.
        warnings: those about the agent are added here, some only once it has acted.
    """

    scenario: Scenario
    observation_space: Space[Any]
    action_space: Space[Any]
    leading: tuple[int, ...]
    own_actions: bool
    queue: bool
    shows_state: Callable[[Any], bool]
    deterministic: bool = True
    warnings: list[Doubt] = field(default_factory=list)

    @property
    def known(self) -> tuple[str, ...]:
        """The names of what a policy may ask for beyond (g, δ)."""
        return ("queue",) if self.queue else ()


def checked_agent(agent: Any) -> Any:
    """``agent``, or the model whose bound ``predict`` it is. Refuses what cannot act."""
    model = getattr(agent, "__self__", None)
    if model is not None and getattr(model, "predict", None) == agent:
        return model
    acts = isinstance(agent, Actor) or callable(agent) or hasattr(agent, "predict")
    if isinstance(agent, type) or not (acts or _is_drawn_for(agent)):
        allowed = (
            "a callable from observations to actions, a model with predict(), or an Actor; for "
            f"another method, {actor_for('agent.act(observations)')}"
        )
        checks.refuse("agent", agent, allowed)
    return agent


def is_stochastic(agent: Any) -> bool:
    """Whether ``agent`` is a model that can draw its actions, as well as take the likeliest.

    Those are the actor-critics of Stable-Baselines3 and SBX, and not their Q-learners, nor the
    deterministic actors of DDPG and TD3.
    """
    policy = getattr(agent, "policy", agent)
    holders = policy, getattr(policy, "actor", None)
    return hasattr(agent, "predict") and (
        any(hasattr(holder, "action_dist") for holder in holders) or hasattr(agent, "ent_coef")
    )


def can_sample(policy: Any) -> bool:
    """Whether ``policy`` is a saved PPO or A2C, whose ``sampling(seed)`` draws its actions."""
    return getattr(policy, "stochastic", False) is True and hasattr(policy, "sampling")


def may_be_policy(given: Any) -> bool:
    """Whether ``given`` is to be played as it is, and is no function that makes a policy."""
    return is_module(given) or _takes(given).accepts("g", "delta")


def in_env(agent: Any, env: Interface, rng: np.random.Generator) -> Actor:
    """``agent`` as an actor on the env's own observations, whose every action is checked."""
    if isinstance(agent, Actor):
        actor = _batched(agent, env)
        _warn_of_sampling(env, "an Actor draws from its rng as it likes")
    elif hasattr(agent, "predict"):
        actor = _from_model(agent, env)
    else:
        if _is_drawn_for(agent):
            call = _from_policy(
                _drawing(_chances(agent, env.scenario, env.known), env.scenario, rng), env
            )
        elif can_sample(agent) and not env.deterministic:
            agent = agent.sampling(int(rng.integers(2**31)))
            call = _from_policy(deciding(agent, env.known, env.warnings), env)
        else:
            call = _from_callable(agent, env)
        actor = Actor(lambda seen, memory, rng: (call(seen), None), _resetting(agent))
    strict = isinstance(agent, Actor) or not env.own_actions

    def act(observations: Any, memory: Any, rng: np.random.Generator) -> tuple[Any, Any]:
        values.check_finite("the env's observations", observations)
        actions, memory = actor.act(observations, memory, rng)
        return values.checked_actions(actions, env.action_space, env.leading, strict), memory

    return replace(actor, act=act)


def on_links(agent: Any, scenario: Scenario, known: Sequence[str], warnings: list[Doubt]) -> Actor:
    """A policy or an ``Actor``, as ``simulate`` plays it on links with no env around them.

    Args:
        agent: an ``Actor`` is shown what the multi-link env or the network would show it.
        scenario: the problem.
        known: the names of what a receiver knows beyond (g, δ).
        warnings: those about the agent are added here.
    """
    if _is_drawn_for(agent):
        chances = _chances(agent, scenario, known)

        def drawn(links: Any, memory: None, rng: np.random.Generator) -> tuple[np.ndarray, None]:
            decide = _drawing(chances, scenario, rng)
            return decide(links.gain.copy(), links.error.copy(), vars(links)), None

        return Actor(drawn, _resetting(agent))
    if callable(agent):
        return policy_actor(agent, scenario, deciding(agent, known, warnings))
    if not isinstance(agent, Actor):
        checks.refuse("policy", agent, "a callable policy(g, delta) -> bits, or an Actor")
    space, sizes = spaces.MultiDiscrete([len(scenario.bits)] * scenario.links), scenario.bits

    def act(links: Any, memory: Any, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        parts = [links.observation, *(getattr(links, name) for name in known)]
        actions, memory = _acted(agent, np.hstack(parts, dtype=np.float32), memory, rng)
        return np.take(sizes, values.checked_actions(actions, space, (links.batch,), True)), memory

    return Actor(act, agent.start)


def deciding(policy: Any, known: Sequence[str], warnings: list[Doubt] | None = None) -> Decide:
    """A call of ``policy(g, delta, ...)`` that gives it those of ``known`` that it asks for.

    A parameter asks for one by having its name, with or without a default. Where a further
    parameter has another name and no default, or is ``*args``, all of them are given in order.
    """
    if not callable(policy):
        checks.refuse("policy", policy, "a callable policy(g, delta) -> bits")
    takes, listed = _takes(policy), _parameters(policy)
    positional = len(_positional(listed))
    further = listed[min(2, positional) :]
    named = [each.name for each in further if each.name in known and _is_keyword(each)]
    open_ended = not named and positional == 2 and takes.accepts(*range(3))
    in_order = open_ended or any(_is_required(p) and p.name not in named for p in further)
    # Then each that has one of the names must also stand in that one's place.
    misplaced = set(named) - {n for n, p in zip(known, further, strict=False) if n == p.name}
    placed, named = (known, []) if in_order else ((), named)
    binds = takes.accepts("g", "delta", *placed, **dict.fromkeys(named))
    if not binds or (in_order and misplaced):
        raise ValueError(_why_no_policy(policy, known))
    for name, parameter in zip(known, further, strict=False):
        if name not in (*placed, *named) and parameter.name not in named:
            _check_is_setting(parameter, name, warnings)

    def decide(g: np.ndarray, delta: np.ndarray, state: Any) -> Any:
        given = (state[name].copy() for name in placed)
        return policy(g, delta, *given, **{name: state[name].copy() for name in named})

    return decide


def chances_of(policy: Any, scenario: Scenario, queue: bool) -> Chances:
    """The chance that ``policy`` gives each action of ``scenario``, with every answer checked.

    It may ask for the length of a ``queue``, if there is one.
    """
    return _chances(policy, scenario, ("queue",) if queue else ())


def _chances(policy: Any, scenario: Scenario, known: Sequence[str]) -> Chances:
    offer = scenario.bits
    if isinstance(policy, RandomPolicy):
        policy = policy.on(scenario)
    if hasattr(policy, "probabilities"):
        ask = deciding(policy.probabilities, known)
        return lambda g, delta, state: checked_chances(ask(g, delta, state), (*g.shape, len(offer)))
    decide, certain = deciding(policy, known), np.eye(len(offer))
    return lambda g, delta, state: certain[
        action_indices(checked_bits(decide(g, delta, state), g.shape, offer), offer)
    ]


def _is_drawn_for(agent: Any) -> bool:
    """Whether scoring draws the actions of ``agent``. One that can be called draws its own."""
    declared = hasattr(agent, "probabilities") and not (
        callable(agent) or hasattr(agent, "predict")
    )
    return declared or isinstance(agent, RandomPolicy)


def _drawing(chances: Chances, scenario: Scenario, rng: np.random.Generator) -> Decide:
    return lambda g, delta, state: np.take(scenario.bits, draw(chances(g, delta, state), rng))


def takes_state(function: Any) -> bool:
    """Whether ``function`` is to be called with (g, delta), and not with observations."""
    positional = _positional(_parameters(function))
    named = len(positional) > 1 and positional[0].name in _GAIN_NAMES
    return named and positional[1].name != "deterministic"


def _why_no_policy(policy: Any, known: Sequence[str]) -> str:
    own, given = ", ".join(map(str, _parameters(policy))), ", ".join(["g", "delta", *known])
    if not known and _takes(policy).accepts("g", "delta", *SHARED_STATE):
        return "a policy(g, delta, outcome, place) needs collisions=True"
    return (
        f"a policy({given}) that returns bits is wanted here, and this one takes ({own}); for an "
        f"agent that takes observations and returns actions, {actor_for('agent(observations)')}"
    )


def _check_is_setting(
    parameter: inspect.Parameter, name: str, warnings: list[Doubt] | None
) -> None:
    """Object if ``parameter``, which stands where ``name`` would and is optional, may mean it."""
    default = parameter.default
    is_setting = parameter.kind is parameter.KEYWORD_ONLY or isinstance(default, bool)
    if is_setting or parameter.name in _STATE_NAMES:
        return
    whole = isinstance(default, numbers.Real) and float(default).is_integer()
    # A 1.0 is more often a factor than a count.
    as_a_count = whole and default in ((0,) if isinstance(default, float) else (0, 1))
    unclear = (
        f"the policy's parameter {parameter} could be the {name} or a setting of its own; name a "
        f"parameter {name} to be given that, or put settings after a *"
    )
    if as_a_count or default is None or isinstance(default, np.ndarray):
        raise ValueError(f"{unclear}, or {actor_for('the index of each size')}")
    if warnings is not None and (whole or parameter.kind is parameter.VAR_KEYWORD):
        warnings.append(Doubt("default-kept", f"{unclear}. It was taken for a setting"))


def _batched(actor: Actor, env: Interface) -> Actor:
    """A user's ``actor``, which sees even a single env as a batch."""

    def act(observations: Any, memory: Any, rng: np.random.Generator) -> tuple[Any, Any]:
        if env.leading:
            return _acted(actor, observations, memory, rng)
        batch = values.leaves_mapped(lambda x: x[None], observations, env.observation_space)
        actions, memory = _acted(actor, batch, memory, rng)
        if env.action_space.shape is None:
            actions = values.leaves_mapped(lambda x: x[0], actions, env.action_space)
        return actions, memory

    return Actor(act, actor.start)


def _acted(actor: Actor, observations: Any, memory: Any, rng: Any) -> tuple[Any, Any]:
    answer = actor.act(observations, memory, rng)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        checks.refuse("what an Actor's act returns", answer, "the pair (actions, memory)")
    return answer


class _Recurrent(Actor):
    """Keeps its state when episodes start, and is told which did: its memory is (state, starts)."""

    def _memory_at(self, starts: np.ndarray, memory: Any = None) -> Any:
        super()._memory_at(starts)
        return memory and memory[0], starts


def _resetting(agent: Any) -> Callable[[int], None]:
    """An actor's ``start`` that calls ``agent.reset()``, if it has one."""
    return lambda count: reset_policy(agent)


def _warn_of_sampling(env: Interface, cause: str) -> None:
    text = f"deterministic=False did not reach the agent: {cause}, so it was scored as it acts"
    if not env.deterministic and text not in env.warnings:
        env.warnings.append(Doubt("ignored", text))


def _from_model(model: Any, env: Interface) -> Actor:
    """Call ``model.predict`` with those of Stable-Baselines3's keywords that it takes."""
    names = {each.name for each in _parameters(model.predict)}
    takes_any = _takes(model.predict).any_keyword
    taken = [name for name in _SB3_KEYWORDS if takes_any or name in names]
    _check_takes_observations(model.predict, "agent.predict", taken)

    def predict(seen: Any, keywords: dict[str, Any], passed: Sequence[str], batched: bool) -> Any:
        answer = model.predict(seen[None] if batched else seen, **{k: keywords[k] for k in passed})
        if "deterministic" not in passed:
            _warn_of_sampling(env, "its predict does not take it")
        return answer

    # d3rlpy and scikit-learn want a batch, even of one, and a pipeline's **params are not SB3's.
    call = FirstThatWorks(
        [
            functools.partial(predict, passed=passed, batched=batched)
            for passed in ([taken, []] if takes_any else [taken])
            for batched in ([False] if env.leading else [False, True])
        ]
    )

    def act(observations: Any, memory: Any, rng: np.random.Generator) -> tuple[Any, Any]:
        state, starts = memory
        keywords = {"state": state, "episode_start": starts, "deterministic": env.deterministic}
        answer = call(observations, keywords)
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, state = answer
        return answer, (state, np.zeros_like(starts))

    return _Recurrent(act, None if "state" in names else _resetting(model))


def _from_callable(agent: Any, env: Interface) -> Call:
    """A policy, a torch module or a function, which is told to draw its actions if it can be."""
    parameters = _parameters(agent)
    flag = next((p for p in parameters if p.name == "deterministic" and _is_keyword(p)), None)
    call = (
        functools.partial(agent, deterministic=False) if flag and not env.deterministic else agent
    )
    if flag is None:
        _warn_of_sampling(env, "it has no parameter of that name")
    elif env.deterministic and flag.default is False:
        text = "the agent was scored with its own default, deterministic=False"
        env.warnings.append(Doubt("default-kept", text))
    if takes_state(agent):
        return _from_policy(deciding(call, env.known, env.warnings), env)
    _check_takes_observations(agent, "agent")
    return _from_module(agent, call, env) if is_module(agent) else call


def _from_module(module: Any, forward: Call, env: Interface) -> Call:
    """A torch module's actions. Where it gives a score for each action, the best one is taken."""
    torch = sys.modules["torch"]
    weight = next(module.parameters(), torch.zeros(0))

    def on_tensor(observations: Any) -> Any:
        batch = torch.as_tensor(observations, dtype=weight.dtype, device=weight.device)
        return forward(batch if env.leading else batch[None])

    # A module may do its own conversions, and take arrays.
    refusal = (
        f"{type(module).__name__} cannot be called on a batch of observations ({{}}); "
        + actor_for("agent.act(torch.as_tensor(observations))")
    )
    call = FirstThatWorks([forward, on_tensor], refusal)
    space = env.action_space
    choices = np.ravel(getattr(space, "nvec", getattr(space, "n", 0)))
    scores = np.prod(env.leading, dtype=int) * choices.sum() if choices.min() > 1 else None

    def act(observations: Any) -> Any:
        with torch.no_grad():
            answer = call(observations)
        if scores is None:
            return answer
        output = values.as_numbers(answer)
        if output.dtype.kind != "f" or output.size != scores:
            return output
        if not env.deterministic or output.shape[-1] not in (choices[0], choices.sum()):
            raise ValueError(_why_no_choice(output.shape, env.deterministic))
        by_choice = output.reshape(-1, len(choices), choices[0])
        values.check_best_scores(module, by_choice.max(axis=-1))
        return by_choice.argmax(axis=-1)

    return act


def _why_no_choice(shape: tuple[int, ...], deterministic: bool) -> str:
    if deterministic:
        return (
            f"the module's scores have the shape {shape}, whose last axis is not the actions; "
            + actor_for("the index of each best score")
        )
    return (
        "deterministic=False asks for drawn actions, but a module's scores could be logits, "
        "probabilities or values; to sample from logits, "
        + actor_for(
            "((logits := module(torch.as_tensor(observations)).detach().numpy()) "
            "+ rng.gumbel(size=logits.shape)).argmax(-1)"
        )
    )


def _from_policy(decide: Decide, env: Interface) -> Call:
    """A policy as an agent, which reads its state from the observations."""
    links, offer, checked = env.scenario.links, env.scenario.bits, False

    def act(observations: Any) -> np.ndarray:
        nonlocal checked
        if not checked and not (env.own_actions and env.shows_state(observations)):
            raise ValueError(
                "a policy(g, delta) needs (g, δ) as its observations and an index into bits as its "
                "actions, and this env or its wrappers have others; write "
                "fb_gym.evaluate(policy, scenario), or leave those wrappers out"
            )
        checked = True
        rows = np.asarray(observations, float).reshape(*env.leading or (1,), -1)
        gain, error = rows[:, 0 : 2 * links : 2], rows[:, 1 : 2 * links : 2]
        answer = decide(gain, error, {"queue": rows[:, 2:3].astype(np.int64)})
        return action_indices(checked_bits(answer, gain.shape, offer), offer)

    return act


class FirstThatWorks:
    """Tries ``calls`` in turn on the first observation, and keeps to the one that takes it.

    If none does, the first one's error is raised. Or else ``refusal`` is, with the last one's.
    """

    def __init__(self, calls: Sequence[Callable[..., Any]], refusal: str | None = None) -> None:
        self._calls, self._refusal = calls, refusal
        self._chosen: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._chosen is not None:
            return self._chosen(*arguments)
        errors = []
        for call in self._calls:
            try:
                answer = call(*arguments)
            except NotFinite:
                raise
            except _WRONG_INPUT as error:
                errors.append(error)
            else:
                self._chosen = call
                return answer
        if self._refusal is None:
            raise errors[0]
        raise ValueError(self._refusal.format(errors[-1])) from errors[-1]


def _check_takes_observations(function: Any, name: str, keywords: Sequence[str] = ()) -> None:
    """Refuse a ``function`` that the observations, with ``keywords``, are not the arguments of."""
    if not _takes(function).accepts("observations", **dict.fromkeys(keywords)):
        raise ValueError(
            f"{name} takes ({', '.join(map(str, _parameters(function)))}), and is given only the "
            f"observations; {actor_for(f'{name}(observations, ...)')}, or for a policy that "
            "returns bits, name its arguments (g, delta)"
        )


def is_module(agent: Any) -> bool:
    """Whether ``agent`` is a torch module."""
    # An agent that uses torch has imported it already.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


def _takes(agent: Any) -> Parameters:
    return Parameters(agent.forward if is_module(agent) else agent)


def _parameters(agent: Any) -> list[inspect.Parameter]:
    """Those of a call of ``agent``, but for the ones that a ``partial`` has settled."""
    settled = agent.keywords if isinstance(agent, functools.partial) else ()
    return [each for each in _takes(agent).listed if each.name not in settled]


def _positional(parameters: list[inspect.Parameter]) -> list[inspect.Parameter]:
    return [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]


def _is_keyword(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)


def _is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty and parameter.kind < parameter.VAR_POSITIONAL
