"""The learners behind the score card's stored curves, each a ``learn(task, seed, report)``.

``general`` has one setting for all tasks. ``ppo``, ``a2c``, ``dqn`` and ``recurrent_ppo`` are
stock, and ``settings`` has their arguments for each task. ``tailored`` is given what each task
needs, to show that the task can be solved from rewards.
"""

from fb_gym.training.card.actor_critic import tailored
from fb_gym.training.card.general import general
from fb_gym.training.card.stock import a2c, dqn, ppo, recurrent_ppo

__all__ = ["a2c", "dqn", "general", "ppo", "recurrent_ppo", "tailored"]
