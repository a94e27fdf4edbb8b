"""One agent's learning, in memory: probing, the SB3 model, and the policy that comes of them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN, PPO

from fb_gym.channel import draws
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, usable_bits
from fb_gym.simulation.layout import layout_of
from fb_gym.training.learner import BaseLearner, check_sizes_on_offer, saved_state, single_threaded
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured import algorithms, budgeting, calibration, probing
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.scales import Scales
from fb_gym.training.structured.task import LinkTask

# Under a budget, the price moves in this part of the training: after the first policy has been
# left behind, and early enough for the last one to settle.
_STEERING = (0.1, 0.7)
_STEERING_STEPS = 8192  # between moves; enough to measure a rate to a few percent
# A move is this power of the rate over the budget, within these limits. The policy follows the
# price slowly, and would swing under larger moves.
_STEERING_GAIN, _STEERING_LIMITS = 0.1, (0.5, 2.0)


class Learner(BaseLearner):
    """Our PPO or DQN. It learns from rewards alone, on the scales that probing has measured.

    Args:
        scenario, recipe, seed, budget: as for ``train``.
        checkpoint: the file to go on from, which has the scales too.
        saved: the agent that was saved with it. Early checkpoints hold no scales, so probing is
            repeated for them, and the network's inputs and outputs keep this agent's.
    """

    model: PPO | DQN

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        seed: int,
        budget: float | None = None,
        checkpoint: Path | None = None,
        saved: Agent | None = None,
    ) -> None:
        check_sizes_on_offer(scenario)
        recipe = recipe.settled(scenario)
        self._scenario, self._recipe, self._seed, self._budget = scenario, recipe, seed, budget
        done, price, scales = 0, None, None
        if checkpoint is not None:
            with saved_state(checkpoint) as state:
                done, price = int(state["num_timesteps"]), float(state["bit_price"])
                scales = Scales.read(state["scales"]) if "scales" in state else None
        scales = scales or probing.measure(scenario, recipe, budget, seed)
        self._sizes = usable_bits(scenario)[1:]
        self._positions = algorithms.positions(self._sizes, scales.bits)
        if saved is not None:
            scales, self._positions = replace(scales, features=saved.features), saved.positions
        self._scales = scales

        # A resumed run goes on with channels that it has not seen.
        source = draws.generator(seed, draws.Purpose.TRAINING, done)
        self._task = LinkTask(scenario, recipe, scales, source)
        self._task.rewards.price = scales.price if price is None else price
        self._priced_at = done
        with single_threaded():
            model = algorithms.build(
                scenario, recipe, self._task, scales, self._positions, int(source.integers(2**32))
            )
        coding = coding_of(scenario)
        if not coding.starts_afresh and not coding.predicts:
            algorithms.steepen(model)
        self._adopt(model, checkpoint)
        # SB3 only stops between whole rounds, so round down to stay within the recipe's steps.
        size = self._task.num_envs * getattr(recipe, "rollout", 1)
        self.steps_planned = scales.steps + size * max(1, (recipe.steps - scales.steps) // size)

    @property
    def steps_done(self) -> int:
        return self._scales.steps + self.model.num_timesteps

    @property
    def cycle(self) -> int:
        """The slots between feedbacks that probing found, for the slowest link."""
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
        limits = self._scenario.slot_bits, self._scenario.overhead_bits
        return Agent(features, layers, shortcut, self._sizes, self._positions, history, *limits)

    def final_agent(self) -> Agent:
        """The agent after the last calibration that a budget, a trace or a predictor calls for."""
        agent, scenario, seed = self.agent(), self._scenario, self._seed
        with single_threaded():
            if self._budget is not None:
                priced = replace(scenario, bit_price=self._task.rewards.price)
                return budgeting.to_budget(agent, priced, self._budget, seed, self.steps_planned)
            if layout_of(scenario).exhaustive:
                return calibration.to_recording(agent, scenario, seed)
            if coding_of(scenario).predicts:
                return calibration.to_predictor(agent, scenario, seed)
        return agent

    def _state(self) -> dict[str, Any]:
        return {"bit_price": self._task.rewards.price, "scales": self._scales.stored()}

    def _steer_price(self) -> None:
        """Under a budget, raise the price if the agent overspends, and lower it otherwise."""
        task, steps = self._task, self.model.num_timesteps - self._priced_at
        if self._budget is None or steps < _STEERING_STEPS:
            return
        if _STEERING[0] < self.steps_done / self.steps_planned < _STEERING[1]:
            spent = task.bits_sent * self._scenario.links / steps / self._budget
            least, most = _STEERING_LIMITS
            task.rewards.price *= min(max(spent, least), most) ** _STEERING_GAIN
        task.bits_sent, self._priced_at = 0, self.model.num_timesteps
