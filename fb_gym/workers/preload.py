"""Loads the simulator when it is imported, as the server that workers are forked from does.

Each worker would otherwise spend over a second on that, which is longer than many jobs take.
"""

import fb_gym.evaluation.throughput  # noqa: F401  (with the solvers and the envs beneath it)
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links

Links(Scenario(), 1).reset()  # numba sets itself up at its first kernel
