"""The score card's ten tasks as gymnax environments, for training loops that JAX compiles whole.

It needs the extra ``jax``, and loads neither torch nor numba.
"""

try:
    import gymnax as _gymnax
    import jax as _jax

    # gymnax 0.x would never truncate an episode, and an older JAX lacks the generator that is used.
    if not hasattr(_gymnax.environments.environment.Environment, "is_truncated"):
        raise ImportError("gymnax is older than 1.0")
    if _jax.__version_info__ < (0, 10, 2):
        raise ImportError("JAX is older than 0.10.2")
except ImportError as error:
    from fb_gym.terminal import how_to_install

    raise ImportError(f"fb_gym.jax needs its extra ({error}); {how_to_install('jax')}") from error

from fb_gym.jax.env import FeedbackControl, Params
from fb_gym.jax.five_values import FiveValues
from fb_gym.jax.making import make

__all__ = ["FeedbackControl", "FiveValues", "Params", "make"]
