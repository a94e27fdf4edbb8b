"""Finding a policy by name: a saved run, a pretrained agent or a user's own SB3 model."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fb_gym import checks
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.policies import Policy
from fb_gym.solvers import stored
from fb_gym.suite import SUITE
from fb_gym.training.runs import RECORD, load_run
from fb_gym.training.sb3_evidence import suite_name
from fb_gym.training.sb3_models import load_sb3
from fb_gym.user_code import PRETRAINED_PREFIX as PREFIX

PRETRAINED = Path(__file__).parent / "pretrained"


def load_policy(source: str | os.PathLike[str], scenario: Scenario | None = None) -> Policy:
    """A saved agent as a policy ``policy(g, delta) -> bits``. Nothing is unpickled.

    An SB3 file is refused if it, or RL Zoo's records beside it, show ``VecNormalize``, Zoo
    wrappers, another network, or other observations than the env's own or ``History``'s. Zoo's
    ``env_kwargs`` and weaker signs give a warning. Normalised rewards are no obstacle. A file
    cannot show an action wrapper, or a change of observations that keeps their bounds.

    Args:
        source: the folder of a run or a solution; ``"pretrained:ppo"``, ``"pretrained:dqn"``
            or one for a scenario of the suite, such as ``"pretrained:ppo-clarke"``; or the ``.zip``
            of an SB3 ``MlpPolicy`` that was trained on the env's own observations. That
            one takes its most likely action; for a PPO or A2C, ``policy.sampling()`` draws them.
        scenario: for an SB3 model only, which does not record the bits that its actions stand
            for. By default it is the suite's scenario that the file's name or RL Zoo's records
            name, or else ``Scenario()``.

    Raises:
        ValueError: for a model that only ``evaluate_agent`` can score, with the lines to run.

    Examples:
        >>> policy = load_policy("pretrained:ppo")
        >>> policy([[4.0], [4.0]], [[0.001], [0.5]]) > 0  # fresh CSI, then stale CSI
        array([[False],
               [ True]])
    """
    if not isinstance(source, str | os.PathLike):
        checks.refuse("source", source, "a folder, a .zip file or 'pretrained:NAME'")
    if is_sb3_model(source):
        path = Path(source).expanduser()
        return load_sb3(path, check_scenario(scenario or SUITE[suite_name(path) or "default"]))
    return load_named(source)[0]


def load_named(source: str | os.PathLike[str]) -> tuple[Policy, dict[str, Any]]:
    """The policy of a run, a pretrained agent or a solution, and the record stored with it."""
    folder = folder_of(source)
    if (folder / stored.RECORD).exists():
        return stored.load_solution(folder)
    run = load_run(folder)
    return run.policy, asdict(run.record)


def is_sb3_model(source: str | os.PathLike[str]) -> bool:
    """Whether ``source`` names a ``.zip`` file, whether or not there is one."""
    path = Path(source).expanduser()
    return path.suffix.lower() == ".zip" and not path.is_dir()


def pretrained_names() -> list[str]:
    """What may follow ``pretrained:``."""
    return sorted(path.parent.name for path in PRETRAINED.glob(f"*/{RECORD}"))


def folder_of(source: str | os.PathLike[str]) -> Path:
    """The folder of a run, a solution or a pretrained agent."""
    if isinstance(source, str) and source.startswith(PREFIX):
        name = source.removeprefix(PREFIX).removesuffix("-default")
        checks.known("pretrained agent", [name], pretrained_names())
        return PRETRAINED / name
    path = Path(source).expanduser()
    return path.parent if path.name in (RECORD, stored.RECORD) else path
