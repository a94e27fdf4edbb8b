"""Taking agents as people have them: functions, models, torch modules and our own policies.

``actor`` turns each form into the one that the stepping loop calls.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from fb_gym.evaluation.pairs import Actor, Pair
from fb_gym.evaluation.stacks import Stack
from fb_gym.simulation.policies import action_indices, checked_bits

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")
_GAIN_NAMES = ("g", "gain", "gains")  # a first parameter so named marks a policy(g, delta)
_WRONG_INPUT = (TypeError, AttributeError, IndexError, ValueError, RuntimeError, AssertionError)

Call = Callable[[Any], Any]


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


def actor(pair: Pair, stack: Stack) -> Actor:
    """``pair``'s agent as ``actor(observation, starts) -> action``, with its memory empty."""
    agent, single = pair.agent, isinstance(pair.env, gym.Env)
    vector = isinstance(pair.env, gym.vector.VectorEnv)
    space = pair.env.single_action_space if vector else pair.env.action_space
    leading = () if single else (pair.env.num_envs,)
    if hasattr(agent, "predict"):
        act = _predicting(agent, pair.deterministic, single)
    elif len(_required(agent)) > 1:
        act = _resetting(agent, _from_policy(agent, stack, space))
    elif _is_module(agent):
        act = _resetting(agent, _from_module(agent, space, single))
    else:
        _check_call(agent, "agent")
        act = _resetting(agent, agent)
    return lambda observation, starts: _as_action(act(observation, starts), space, leading)


def _resetting(agent: Any, call: Call) -> Actor:
    """``call`` as an actor, with ``agent.reset()`` whenever all episodes start together."""
    reset = getattr(agent, "reset", None)

    def act(observation: Any, starts: np.ndarray) -> Any:
        if reset and starts.all():
            reset()
        return call(observation)

    return act


def _predicting(model: Any, deterministic: bool, single: bool) -> Actor:
    """Call ``model.predict`` with those of Stable-Baselines3's keywords that it takes."""
    parameters = _parameters(model.predict)
    names = {each.name for each in parameters}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    taken = [name for name in _SB3_KEYWORDS if takes_any or name in names]
    _check_call(model.predict, "agent.predict", taken)
    keywords: dict[str, Any] = {"state": None, "deterministic": deterministic}

    def predict(observation: Any, passed: Sequence[str], batched: bool) -> Any:
        given = observation[None] if batched else observation
        answer = model.predict(given, **{name: keywords[name] for name in passed})
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, keywords["state"] = answer
        return answer

    # d3rlpy and scikit-learn want a batch, even of one, and a pipeline's **params are not SB3's.
    call = _FirstThatWorks(
        [
            functools.partial(predict, passed=passed, batched=batched)
            for passed in ([taken, []] if takes_any else [taken])
            for batched in ([False, True] if single else [False])
        ]
    )
    resetting = _resetting(None if "state" in names else model, call)

    def act(observation: Any, starts: np.ndarray) -> Any:
        keywords["episode_start"] = starts
        return resetting(observation, starts)

    return act


def _from_module(module: Any, space: gym.Space[Any], single: bool) -> Call:
    """A torch module's action. Where it gives a score for each action, the best one is taken."""
    torch = sys.modules["torch"]
    weight = next(module.parameters(), torch.zeros(0))

    def on_tensor(observation: Any) -> Any:
        batch = torch.as_tensor(observation, dtype=weight.dtype, device=weight.device)
        return module(batch[None] if single else batch)

    # A module may do its own conversions, and take arrays.
    call = _FirstThatWorks([module, on_tensor], blame=1)
    choices = np.ravel(getattr(space, "nvec", getattr(space, "n", 0)))

    def act(observation: Any) -> Any:
        try:
            with torch.no_grad():
                answer = call(observation)
        except _WRONG_INPUT as error:
            if call.works or _is_users_own(module.forward):
                raise
            raise ValueError(
                f"{type(module).__name__} cannot be called on a batch of observations ({error}); "
                "write evaluate_agent(lambda observations: ..., env) with the call that gives its "
                "actions, as in agent.act(torch.as_tensor(observations))"
            ) from error
        output = _as_array(answer)
        scores = isinstance(output, np.ndarray) and output.dtype.kind == "f" and output.ndim > 0
        if scores and choices.min() > 1 and output.shape[-1] in (choices[0], choices.sum()):
            return output.reshape(-1, len(choices), choices[0]).argmax(axis=-1)
        return output

    return act


def _from_policy(policy: Any, stack: Stack, space: gym.Space[Any]) -> Call:
    """A ``policy(g, delta) -> bits`` as an agent. On the queue it may take a third argument."""
    required, task = _required(policy), stack.task
    if required[0] not in _GAIN_NAMES or len(required) > (3 if task.traffic else 2):
        raise ValueError(
            f"the agent needs the arguments ({', '.join(required)}), and is given only the "
            "observations; write evaluate_agent(lambda observations: agent(observations, ...), "
            "env), or for a policy that returns bits, name its arguments (g, delta)"
        )
    links, offer = task.scenario.links, task.scenario.bits
    takes_queue = task.traffic is not None and len(required) == 3
    checked = False

    def act(observation: Any) -> np.ndarray:
        nonlocal checked
        if not checked and not (space == stack.action_space and stack.shows_state(observation)):
            raise ValueError(
                "a policy(g, delta) needs (g, δ) as its observations and an index into bits as its "
                "actions, and this env or its wrappers have others; write "
                "fb_gym.evaluate(policy, scenario), or leave those wrappers out"
            )
        checked = True
        rows = np.asarray(observation, float).reshape(stack.batch, -1)
        state = [rows[:, 0 : 2 * links : 2], rows[:, 1 : 2 * links : 2]]
        if takes_queue:
            state.append(rows[:, 2:3].astype(np.int64))
        bits = checked_bits(policy(*state), state[0].shape, offer)
        return action_indices(bits, offer)

    return act


def _as_action(answer: Any, space: gym.Space[Any], leading: tuple[int, ...]) -> Any:
    """``answer`` in the shape that the env takes, such as (n,) for (n, 1).

    What cannot be read as an action is passed on, since a wrapper may know what to do with it.
    """
    if space.shape is None:  # a Dict or a Tuple of actions
        return answer
    action = _as_array(answer)
    if not isinstance(action, np.ndarray):
        return action
    shape = (*leading, *space.shape)
    discrete = isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete)
    if action.shape != shape and action.squeeze().shape == tuple(n for n in shape if n != 1):
        action = action.reshape(shape)
    elif discrete and action.shape == (*shape, np.max(getattr(space, "n", 0))):
        raise ValueError(
            f"the agent returned a score for each action, of shape {action.shape}; write "
            "evaluate_agent(lambda observations: agent(observations).argmax(-1), env)"
        )
    if discrete and action.dtype.kind == "f" and (action % 1 == 0).all():
        action = action.astype(np.int64)
    return action if action.ndim else action[()]


def _as_array(answer: Any) -> Any:
    """A tensor of torch or JAX, or a list, as a NumPy array; anything else as it is."""
    if isinstance(answer, np.ndarray | np.integer | int):
        return answer
    if hasattr(answer, "detach"):
        return answer.detach().cpu().numpy()
    if hasattr(answer, "__array__") or isinstance(answer, list | float):
        return np.asarray(answer)
    if hasattr(answer, "sample") or (isinstance(answer, tuple) and _has_extras(answer)):
        pick = ".sample()" if hasattr(answer, "sample") else "[0]"
        raise ValueError(
            f"the agent returned a {type(answer).__name__}, and not its actions alone; write "
            f"evaluate_agent(lambda observations: agent(observations){pick}, env)"
        )
    return answer


def _has_extras(answer: tuple[Any, ...]) -> bool:
    """Whether ``answer`` is like (actions, state), and not a tuple of the actions themselves."""
    return any(each is None or isinstance(each, dict) or hasattr(each, "detach") for each in answer)


class _FirstThatWorks:
    """Tries ``calls`` in turn on the first observation, and keeps to the one that takes it.

    If none does, the error of number ``blame`` is raised, with its own traceback.
    """

    def __init__(self, calls: Sequence[Call], blame: int = 0) -> None:
        self._calls, self._blame = calls, blame
        self._chosen: Call | None = None

    @property
    def works(self) -> bool:
        return self._chosen is not None

    def __call__(self, observation: Any) -> Any:
        if self._chosen is not None:
            return self._chosen(observation)
        errors = []
        for call in self._calls:
            try:
                answer = call(observation)
            except _WRONG_INPUT as error:
                errors.append(error)
            else:
                self._chosen = call
                return answer
        raise errors[self._blame]


def _check_call(function: Any, name: str, keywords: Sequence[str] = ()) -> None:
    """Refuse a ``function`` that the observations, with ``keywords``, are not the arguments of."""
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(keywords))
    except ValueError:  # a compiled function may have no signature
        pass
    except TypeError as error:
        raise ValueError(
            f"{name} is given only the observations, and cannot take them ({error}); write "
            f"evaluate_agent(lambda observations: {name}(observations, ...), env)"
        ) from None


def _is_users_own(function: Any) -> bool:
    """Whether ``function`` is no installed library's, so that an error in it is the user's."""
    return "site-packages" not in getattr(getattr(function, "__code__", None), "co_filename", "")


def _is_module(agent: Any) -> bool:
    # An agent that uses torch has imported it already.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a compiled function may have no signature
        return []


def _required(agent: Any) -> list[str]:
    """The names of the positional arguments that a call of ``agent`` cannot do without."""
    return [
        each.name
        for each in _parameters(agent.forward if _is_module(agent) else agent)
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]
