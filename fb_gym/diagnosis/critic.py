"""A critic against the agent's own true values, over the states that the agent met."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fb_gym.adapters import critics, forms
from fb_gym.adapters.chances import Chances, why_unknown_chances
from fb_gym.diagnosis.asking import Asker, by_row
from fb_gym.doubts import Doubt
from fb_gym.evaluation.agents import Entry
from fb_gym.evaluation.frozen import running_means
from fb_gym.evaluation.rollouts import reset
from fb_gym.evaluation.rounds import isolated
from fb_gym.simulation.links import State
from fb_gym.simulation.markov import why_more_state
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import action_indices
from fb_gym.solvers.discounted.values import values_of, why_no_values

_STATES = 4096  # that are compared. The bias is then known to a sixty-fourth of the spread
_TOLERANCE = 5e-3  # of the true values. A finer grid would ask the agent several times as often
_MOST_CHANGED = 0.01  # of an agent's reports, when it is asked again: rounding can move a few
_TIE = 1e-9  # of two true values, as a share of them

_MORE_THAN_THE_STATE = (
    "it decides otherwise when it is put in the same states again, so its decisions depend on "
    "memory, on chance, or on more than (g, δ)"
)


class NoTruth(Exception):
    """The agent has no true values to compare with. The message says why."""


@dataclass(frozen=True, eq=False)
class CriticCheck:
    """A critic's ``estimates`` and the ``truths`` for ``discount``, each (states,).

    Attributes:
        drawn: whether it is a V that was learnt for drawn actions, which the agent did not take.
        misranked: for a Q, the share of decisions where the action that it ranks first is not best.
        reward_scale: what its values were divided by, if that is known.
    """

    discount: float
    estimates: np.ndarray
    truths: np.ndarray
    drawn: bool
    misranked: float | None
    reward_scale: float | None
    warnings: tuple[Doubt, ...]

    @property
    def errors(self) -> np.ndarray:
        return np.asarray(self.estimates - self.truths)


def check_critic(
    critic: Any, entry: Entry, met: Record, discount: float, reward_scale: float | None
) -> CriticCheck:
    """Compare ``critic`` with the truth in some of the states that the agent ``met``, (n, links).

    A Q is taken at the action that the agent took.

    Raises:
        NoTruth: if the observation is not the whole state, or the agent goes by more than that.
    """
    pair, stack, task, _ = entry
    if task.blind or task.hidden:
        raise NoTruth("this env does not show its state")
    if reason := why_no_values(task.scenario, task.traffic):
        raise NoTruth(reason)
    rows = np.random.default_rng(0).choice(len(met["gain"]), _STATES)
    chosen: State = {
        name: met[name][rows] for name in ("gain", "error", "queue", "context") if name in met
    }
    sent = met["bits"][rows]
    with isolated(pair.agent, stack, task, 0, []):
        try:
            asker = Asker(entry)
            chances = _chances(entry, asker, chosen, sent)
            estimates = _estimates(critic, entry, asker, chosen)
            true_v, true_q, doubts = _truths(chances, entry, chosen, discount)
        finally:
            reset(stack.env, None)  # so that no wrapper is left in an episode of ours

    misranked = None
    if estimates.shape[1] > 1:
        estimates = estimates.reshape(true_q.shape)
        lost = true_q.max(axis=-1) - _at(true_q, estimates.argmax(axis=-1))
        misranked = float((lost > _TIE * np.abs(true_v[:, None])).mean())
        taken = action_indices(sent, task.scenario.bits)
        estimates, true_v = _at(estimates, taken), _at(true_q, taken).mean(axis=1)
    scale, unscaled = _reward_scale(critic, entry, reward_scale)
    estimates = estimates.mean(axis=1) / (scale or 1)
    stochastic = forms.is_stochastic(pair.agent) or forms.can_sample(pair.agent)
    drawn = stochastic and pair.deterministic
    return CriticCheck(discount, estimates, true_v, drawn, misranked, scale, doubts + unscaled)


def _chances(entry: Entry, asker: Asker, states: State, sent: np.ndarray) -> Chances:
    """The agent's chances in any state. A policy is asked itself, and any other through its env."""
    agent, scenario, traffic = entry.pair.agent, entry.task.scenario, entry.task.traffic
    draws = not entry.pair.deterministic
    if draws and forms.can_sample(agent):
        agent = agent.sampling()
    if forms.takes_state(getattr(agent, "probabilities", agent)):
        chances = forms.chances_of(agent, scenario, traffic is not None)
        if reason := why_unknown_chances(agent, chances, scenario, traffic, by_state=True):
            raise NoTruth(reason)
        return chances
    _check_can_ask(entry, asker)
    odds = _odds(agent, asker) if draws else None
    changed = 0 if odds else np.count_nonzero(asker.ask(states) != sent)
    if changed > _MOST_CHANGED * np.count_nonzero(sent):
        raise NoTruth(_MORE_THAN_THE_STATE)

    def asked(g: np.ndarray, delta: np.ndarray, state: Mapping[str, Any]) -> np.ndarray:
        whole = {"gain": g, "error": delta, "context": np.zeros(g.shape, np.int64), **state}
        if odds:
            return asker.ask(whole, odds)[:, None]
        return np.eye(len(scenario.bits))[action_indices(asker.ask(whole), scenario.bits)]

    if scenario.links > 1 and (
        reason := why_unknown_chances(None, asked, scenario, traffic, by_state=True)
    ):
        raise NoTruth(reason)
    return asked


def _check_can_ask(entry: Entry, asker: Asker) -> None:
    if reason := why_more_state(entry.task.scenario):
        raise NoTruth(f"the env cannot be put in a chosen state, since {reason}")
    if np.prod(asker.interface.leading) != entry.stack.batch:
        raise NoTruth("its env shows each link as an env of its own")


def _odds(agent: Any, asker: Asker) -> critics.Reader | None:
    """The chances of a plain actor-critic of Stable-Baselines3's, on one link's own actions."""
    policy: Any = getattr(agent, "policy", None)
    env = asker.interface
    plain = hasattr(policy, "get_distribution") and not hasattr(policy, "lstm_actor")
    if not (plain and env.own_actions and env.scenario.links == 1):
        return None
    return critics.from_model(policy, lambda seen: policy.get_distribution(seen).distribution.probs)


def _estimates(critic: Any, entry: Entry, asker: Asker, states: State) -> np.ndarray:
    """The critic's V, (n, 1), or its Q, (n, links·actions)."""
    env = asker.interface
    if forms.takes_state(critic):
        ask = forms.deciding(critic, env.known)
        estimates = by_row(ask(states["gain"].copy(), states["error"].copy(), states), _STATES)
    else:
        _check_can_ask(entry, asker)
        estimates = asker.ask(states, critics.reader(critic, env))
    actions = env.scenario.links * len(env.scenario.bits)
    if estimates.shape[1] not in (1, actions if env.own_actions else 1):
        raise ValueError(
            f"a critic must give one value for a state, or one for each of the {actions} actions "
            f"of an env whose actions no wrapper has changed; got {estimates.shape[1]}"
        )
    return estimates


def _truths(
    chances: Chances, entry: Entry, states: State, discount: float
) -> tuple[np.ndarray, np.ndarray, tuple[Doubt, ...]]:
    """The true V (n,) and Q (n, links, actions), each in its own context, and doubts about them."""
    task = entry.task
    true_v = np.empty(_STATES)
    true_q = np.empty((_STATES, task.scenario.links, len(task.scenario.bits)))
    contexts = states.get("context", np.zeros((_STATES, 1), np.int64))[:, 0]
    doubts: list[Doubt] = []
    for index in np.unique(contexts):
        scenario, rows = (task.contexts or [task.scenario])[index], contexts == index
        if task.budget is not None:  # that env's reward has no price
            scenario = replace(scenario, bit_price=0)

        def own(g: np.ndarray, delta: np.ndarray, state: Any, index: int = index) -> np.ndarray:
            return chances(g, delta, {**state, "context": np.full(g.shape, index)})

        truth = values_of(None, own, scenario, task.traffic, discount, _TOLERANCE)
        state = [states[name][rows] for name in ("gain", "error", "queue") if name in states]
        true_v[rows], true_q[rows] = truth.v(*state), truth.q(*state)
        doubts += truth.warnings
    return true_v, true_q, tuple(dict.fromkeys(doubts))


def _at(q: np.ndarray, actions: np.ndarray) -> np.ndarray:
    return np.take_along_axis(q, actions[..., None], axis=-1)[..., 0]


def _reward_scale(
    critic: Any, entry: Entry, given: float | None
) -> tuple[float | None, tuple[Doubt, ...]]:
    """The factor that was ``given`` or that a model's normaliser shows, or a warning of one."""
    layers = entry.stack.layers
    if given is None and critics.is_model(critic):
        layers = [critic.get_vec_normalize_env(), *layers]
        given = critics.normalising_scale(layers)
    kept = [
        each for layer in layers for name, each in running_means(layer) if name.startswith("ret")
    ]
    if given is not None or not any(each.count > 1 for each in kept):
        return given, ()
    text = (
        "a wrapper keeps statistics of the returns, so the critic may have learnt normalised "
        "rewards; pass reward_scale, the factor that they were multiplied by, or 1 for none"
    )
    return None, (Doubt("scaled-rewards", text),)
