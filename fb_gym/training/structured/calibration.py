"""Last adjustments of a trained agent's threshold and sizes, from rewards and bits sent alone."""

import math

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import simulate
from fb_gym.solvers.budgets import SIMULATED, measured, meet_budget, unmeasured
from fb_gym.solvers.rules.grid_search import cube, surface_minimum
from fb_gym.solvers.solution import Solution
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import ERROR, LEAKAGE

_LARGEST_SHIFT = 30.0
_SIZE_SHARE = 0.3  # sizes move too, or an agent that sends in every slot could not be steered
_TRUSTED = 1.005  # a fitted shift that costs more than this beside no shift is a failed fit
_STEPS = (0.4, 0.2, 0.1)
_REACH = (1.0, 1.0, 0.5)  # of a step: for sending, for the size and for the tilt


def to_budget(agent: Agent, scenario: Scenario, budget: float, seed: int) -> Agent:
    """The agent made just so much more or less eager that it spends ``budget``."""

    def spending(reluctance: float) -> Solution:
        shift = min(-math.log(max(reluctance, 1e-300)), _LARGEST_SHIFT) / 4
        return measured(
            unmeasured(agent.shifted(shift, _SIZE_SHARE * shift), reluctance), scenario, seed, 2
        )

    calibrated = meet_budget(spending, budget, scenario, tolerance=SIMULATED, price=1.0).policy
    assert isinstance(calibrated, Agent)
    return calibrated


def to_recording(agent: Agent, scenario: Scenario, seed: int) -> Agent:
    """The agent with the shifts that earn the most on the recording that it was trained on.

    On a measured channel one observation cannot tell noise from stale CSI, and a good feedback can
    pay off for hundreds of slots. A critic sees neither, so training leaves the threshold too high.
    """
    costs: dict[tuple[float, ...], float] = {}

    def cost(shifts: np.ndarray) -> float:
        key = tuple(shifts.round(6))
        if key not in costs:
            source = draws.generator(seed, draws.Purpose.TUNING)
            samples = simulate(agent.shifted(*key), scenario, source, effort=0.6, excerpt=True)
            costs[key] = samples.total("cost")
        return costs[key]

    best, moves = np.zeros(3), np.vstack([np.zeros(3), np.diag(_REACH), -np.diag(_REACH)])
    for step in np.repeat(_STEPS, 3):
        best = min(best + step * moves, key=cost)
    return agent.shifted(*best)


def to_predictor(agent: Agent, scenario: Scenario, seed: int) -> Agent:
    """The agent with the shifts that earn the most under a coding that predicts.

    A report improves the filter for several cycles, which a critic of (g, δ) does not see. The cost
    is smooth and flat in the shifts, so one fitted surface finds them more surely than a search.
    """

    def cost(shifted: Agent) -> float:
        source = draws.generator(seed, draws.Purpose.TUNING)
        return simulate(shifted, scenario, source, effort=0.4).total("cost")

    # DQN's score is a value, so a shift is measured by what a deviation of the error does to it.
    probes = np.zeros((2, agent.features.size))
    probes[:, [LEAKAGE, ERROR]] = [[0.5], [1.5]]
    slope = round(float(np.diff(agent.outputs(probes)[0])[0]), 6)
    reach = np.multiply(_REACH, [slope, 1, slope]) / 2
    points = cube(3)[np.isin(np.abs(cube(3)).sum(axis=1), (0, 2))]
    costs = np.array([cost(agent.shifted(*shifts)) for shifts in points * reach])
    best = agent.shifted(*surface_minimum(points, costs) * reach)
    return best if cost(best) < _TRUSTED * costs[len(costs) // 2] else agent
