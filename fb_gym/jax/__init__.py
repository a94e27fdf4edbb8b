"""The score card's ten tasks as gymnax environments, for training loops that JAX compiles whole.

It needs the extra ``jax``, and loads neither torch nor numba.
"""

from importlib.util import find_spec as _find_spec

if not (_find_spec("jax") and _find_spec("gymnax")):
    raise ModuleNotFoundError(
        'fb_gym.jax needs JAX and gymnax; in fb-gym\'s folder, run: pip install -e ".[jax]"',
        name="gymnax",
    )

from fb_gym.jax.env import FeedbackControl, Params
from fb_gym.jax.five_values import FiveValues
from fb_gym.jax.making import make

__all__ = ["FeedbackControl", "FiveValues", "Params", "make"]
