from fb_gym import Scenario
from fb_gym.training import DQNRecipe
from fb_gym.training.structured.learner import Learner


def test_our_dqn_logs_the_exploration_that_it_uses():
    learner = Learner(Scenario(), DQNRecipe(steps=3000, exploration=0.4), 0)
    learner.learn()
    assert learner.model.logger.name_to_value["rollout/exploration_rate"] == 0.4
