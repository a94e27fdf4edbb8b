"""A user's agent together with its own env, which may stand wherever a policy does."""

from dataclasses import replace
from typing import Any, NamedTuple

from fb_gym import checks
from fb_gym.adapters.forms import checked_agent
from fb_gym.descriptions import contrast_scenarios
from fb_gym.evaluation.stacks import as_env
from fb_gym.scenario import Scenario


class Pair(NamedTuple):
    """An agent, in any form that ``evaluate_agent`` takes, and the env that it acts in.

    Attributes:
        deterministic: whether a model takes its likeliest action, or draws one.
        any_price: whether it may be scored at another bit price than its env's, as under a budget.
    """

    agent: Any
    env: Any
    deterministic: bool = True
    any_price: bool = False


def as_pair(player: Any) -> Pair | None:
    """``player`` as a ``Pair`` if it is an (agent, env), and ``None`` if it should be a policy."""
    if not isinstance(player, tuple | list) or callable(player):
        return None
    if not isinstance(player, Pair) and len(player) != 2:
        checks.refuse("policy", player, "a callable policy(g, delta) -> bits, or (agent, env)")
    agent, env, *options = player
    return Pair(checked_agent(agent), as_env(env), *options)


def check_fit(pair: Pair, own: Scenario, scored: Scenario) -> None:
    """Refuse an env of another scenario. Other slots of the same recording are the same one."""
    own = replace(own, bit_price=scored.bit_price) if pair.any_price else own
    if details := contrast_scenarios(own, scored):
        raise ValueError(f"the agent's env has another scenario than the one scored: {details}")
