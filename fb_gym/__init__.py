"""Channel feedback control as Gymnasium environments whose optimum is known.

Importing the package registers ``FeedbackControl-v0``; its ``MultiLink``, ``Vectors``, ``Blind``,
``Contexts``, ``Hidden``, ``Budget`` and ``Queue`` forms; and an id such as
``FeedbackControl-slow-v0`` for each scenario of the suite.
Everything else loads on first use, so the import loads none of numba, torch, JAX and matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from fb_gym.airtime import Airtime
from fb_gym.scenario import EPISODE_SLOTS as _EPISODE_SLOTS
from fb_gym.scenario import Scenario
from fb_gym.suite import SUITE
from fb_gym.traces import clean_trace, load_trace
from fb_gym.traffic import Traffic

if TYPE_CHECKING:
    from fb_gym import collisions, models, offline, rivals, solvers, training, wrappers
    from fb_gym import jax as jax
    from fb_gym.comparisons.interface import compare
    from fb_gym.comparisons.throughput.interface import compare_throughput
    from fb_gym.diagnosis.interface import diagnose
    from fb_gym.envs.base import branch
    from fb_gym.envs.parallel import parallel_env
    from fb_gym.evaluation.agents import evaluate_agent
    from fb_gym.evaluation.costs import evaluate
    from fb_gym.evaluation.throughput import evaluate_throughput
    from fb_gym.scorecards.scoring import scorecard
    from fb_gym.simulation.actor import Actor
    from fb_gym.sweeps.sweep import sweep
    from fb_gym.training.loading import load_policy

__version__ = "0.4.0"

__all__ = [
    "SUITE",
    "Actor",
    "Airtime",
    "Scenario",
    "Traffic",
    "branch",
    "clean_trace",
    "collisions",
    "compare",
    "compare_throughput",
    "diagnose",
    "evaluate",
    "evaluate_agent",
    "evaluate_throughput",
    "load_policy",
    "load_trace",
    "models",
    "offline",
    "parallel_env",
    "rivals",
    "scorecard",
    "solvers",
    "sweep",
    "training",
    "wrappers",
]

_HOMES = {
    "Actor": "fb_gym.simulation.actor",
    "branch": "fb_gym.envs.base",
    "compare": "fb_gym.comparisons.interface",
    "compare_throughput": "fb_gym.comparisons.throughput.interface",
    "diagnose": "fb_gym.diagnosis.interface",
    "evaluate": "fb_gym.evaluation.costs",
    "evaluate_agent": "fb_gym.evaluation.agents",
    "evaluate_throughput": "fb_gym.evaluation.throughput",
    "load_policy": "fb_gym.training.loading",
    "parallel_env": "fb_gym.envs.parallel",
    "scorecard": "fb_gym.scorecards.scoring",
    "sweep": "fb_gym.sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in (*__all__, "jax"):  # that needs an extra, so `import *` must not bring it in
        return import_module(f"fb_gym.{name}")
    raise AttributeError(f"module 'fb_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


def _register(name: str, kind: str, **settings: Any) -> None:
    gymnasium.register(
        f"FeedbackControl{name}-v0",
        entry_point=f"fb_gym.envs.scalar:FeedbackControl{kind}Env",
        vector_entry_point=f"fb_gym.envs.vector:FeedbackControl{kind}VectorEnv",
        max_episode_steps=_EPISODE_SLOTS,
        kwargs=settings,
    )


for _name in ("", "MultiLink", "Vectors", "Blind", "Contexts", "Hidden", "Budget", "Queue"):
    _register(_name, _name)
for _name, _scenario in SUITE.items():
    _register(f"-{_name}", "MultiLink" if _scenario.links > 1 else "", scenario=_scenario)
