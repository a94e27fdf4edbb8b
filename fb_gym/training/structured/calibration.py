"""Last adjustments of a trained agent's threshold and sizes, for the best reward in simulation."""

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import simulate
from fb_gym.solvers.rules.grid_search import cube, surface_minimum
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import ERROR, LEAKAGE

# Three shifts are chosen: of the score for sending, of the size, and of the tilt in g.
_REACH = (1.0, 1.0, 0.5)  # of each, in one step
_STEPS, _MOVES_PER_STEP = (0.4, 0.2, 0.1), 3  # of the search on a recording
_RECORDING_EFFORT, _PREDICTOR_EFFORT = 0.6, 0.4  # enough, as all trials play the same channels
_TRUSTED = 1.005  # a fitted shift that costs more than this beside no shift is a failed fit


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
            samples = simulate(
                agent.shifted(*key), scenario, source, effort=_RECORDING_EFFORT, excerpt=True
            )
            costs[key] = samples.total("cost")
        return costs[key]

    best, moves = np.zeros(3), np.vstack([np.zeros(3), np.diag(_REACH), -np.diag(_REACH)])
    for step in np.repeat(_STEPS, _MOVES_PER_STEP):
        best = min(best + step * moves, key=cost)
    return agent.shifted(*best)


def to_predictor(agent: Agent, scenario: Scenario, seed: int) -> Agent:
    """The agent with the shifts that earn the most under a coding that predicts.

    A report improves the filter for several cycles, which a critic of (g, δ) does not see. The cost
    is smooth and flat in the shifts, so one fitted surface finds them more surely than a search.
    """

    def cost(shifted: Agent) -> float:
        source = draws.generator(seed, draws.Purpose.TUNING)
        return simulate(shifted, scenario, source, effort=_PREDICTOR_EFFORT).total("cost")

    # DQN's score is a value, so a shift is measured by what a deviation of the error does to it.
    states = np.zeros((2, agent.features.size))
    states[:, [LEAKAGE, ERROR]] = [[0.5], [1.5]]  # on either side of a typical threshold
    slope = round(float(np.diff(agent.outputs(states)[0])[0]), 6)
    reach = np.multiply(_REACH, [slope, 1, slope]) / 2
    # The cube's centre and the middles of its edges, which are enough to fit a quadratic.
    points = cube(3)[np.isin(np.abs(cube(3)).sum(axis=1), (0, 2))]
    costs = np.array([cost(agent.shifted(*shifts)) for shifts in points * reach])
    best = agent.shifted(*surface_minimum(points, costs) * reach)
    return best if cost(best) < _TRUSTED * costs[len(costs) // 2] else agent
