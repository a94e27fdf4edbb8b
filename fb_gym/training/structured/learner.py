"""One agent's learning, in memory: the pilot, the SB3 model, and the policy that comes of them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN, PPO

from fb_gym.channel import draws
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, usable_bits
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.learner import BaseLearner, check_sizes_on_offer, saved_state, single_threaded
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured import algorithms, buffers, calibration, pilot, rule_pilot
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.task import LinkTask

_STEERING = (0.1, 0.7)  # the part of the training in which the price moves
_STEERING_STEPS, _STEERING_GAIN = 8192, 0.1


class Learner(BaseLearner):
    """Learns from rewards alone, on the scales that a pilot has measured."""

    model: PPO | DQN

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        seed: int,
        budget: float | None = None,
        checkpoint: Path | None = None,
    ) -> None:
        check_sizes_on_offer(scenario)
        recipe = recipe.settled(scenario)
        self._scenario, self._recipe, self._seed, self._budget = scenario, recipe, seed, budget
        source = draws.generator(seed, draws.Purpose.PILOT)
        measure = pilot.measure if pilot.applies(scenario) else rule_pilot.measure
        self._scales = scales = measure(scenario, recipe, budget, source)
        self._sizes = usable_bits(scenario)[1:]
        self._positions = algorithms.positions(self._sizes, scales.bits)

        done, price = 0, scales.price
        if checkpoint is not None:
            with saved_state(checkpoint) as state:
                done, price = int(state["num_timesteps"]), float(state["bit_price"])
        # A resumed run goes on with channels that it has not seen.
        source = draws.generator(seed, draws.Purpose.TRAINING, done)
        self._task = LinkTask(scenario, recipe, scales, source)
        self._task.rewards.price, self._priced_at = price, done
        env = SB3VecEnv(self._task)
        with single_threaded():
            model = algorithms.build(
                recipe, env, scales, self._positions, int(source.integers(2**32))
            )
        if scales.refines and not coding_of(scenario).predicts:
            algorithms.steepen(model)
        buffers.follow(model, self._task.rewards)
        self._adopt(model, checkpoint)
        # SB3 only stops between whole rounds, so round down to stay within the recipe's steps.
        size = env.num_envs * getattr(recipe, "rollout", 1)
        self.steps_planned = scales.steps + size * max(1, (recipe.steps - scales.steps) // size)

    @property
    def steps_done(self) -> int:
        return self._scales.steps + self.model.num_timesteps

    @property
    def cycle(self) -> int:
        """The slots between feedbacks that the pilot found, for the slowest link."""
        return int(self._scales.cycles.max())

    def learn(self, between_rounds: Callable[[], bool] = lambda: True) -> None:
        """Learn to the end, or until ``between_rounds`` returns false."""

        def hook() -> bool:
            self._steer_price()
            return between_rounds()

        super().learn(hook)

    def agent(self) -> Agent:
        features, history = self._scales.features, self._recipe.history
        layers, shortcut = algorithms.decision_network(self.model, features.size)
        slot_bits = self._scenario.slot_bits
        return Agent(
            features,
            layers,
            shortcut,
            self._sizes,
            self._positions,
            history,
            slot_bits,
            self._scenario.overhead_bits,
        )

    def final_agent(self) -> Agent:
        """The agent after the last calibration that a budget, a trace or a predictor calls for."""
        with single_threaded():
            if self._budget is not None:
                return calibration.to_budget(self.agent(), self._scenario, self._budget, self._seed)
            if self._scenario.trace is not None:
                return calibration.to_recording(self.agent(), self._scenario, self._seed)
            if coding_of(self._scenario).predicts:
                return calibration.to_predictor(self.agent(), self._scenario, self._seed)
        return self.agent()

    def _state(self) -> dict[str, Any]:
        return {"bit_price": self._task.rewards.price}

    def _steer_price(self) -> None:
        """Under a budget, raise the price if the agent overspends, and lower it otherwise."""
        task, steps = self._task, self.model.num_timesteps - self._priced_at
        if self._budget is None or steps < _STEERING_STEPS:
            return
        if _STEERING[0] < self.steps_done / self.steps_planned < _STEERING[1]:
            spent = task.bits_sent * self._scenario.links / steps / self._budget
            task.rewards.price *= min(max(spent, 0.5), 2.0) ** _STEERING_GAIN
        task.bits_sent, self._priced_at = 0, self.model.num_timesteps
