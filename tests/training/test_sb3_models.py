import pickle

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO

from fb_gym import Scenario, load_policy
from fb_gym.wrappers import History


@pytest.mark.parametrize(
    ("kind", "links", "history", "options"),
    [
        (PPO, 1, 0, {}),
        (DQN, 1, 0, {}),
        (A2C, 2, 0, {"net_arch": [8] * 6, "activation_fn": torch.nn.ELU}),
        (PPO, 2, 2, {"activation_fn": torch.nn.ReLU}),
    ],
)
def test_a_users_model_acts_as_in_sb3_without_being_unpickled(
    kind, links, history, options, tmp_path, monkeypatch
):
    scenario = Scenario(distances=[1] * links, bits=(4, 0, 9), doppler=0.1)
    env = gym.make(
        "FeedbackControl-v0" if links == 1 else "FeedbackControlMultiLink-v0", scenario=scenario
    )
    env = History(env, history) if history else env
    model = kind("MlpPolicy", env, seed=1, policy_kwargs=options)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.5)
    model.save(tmp_path / "mine.zip")
    for module in pickle, cloudpickle:
        monkeypatch.delattr(module, "loads")
    policy = load_policy(tmp_path / "mine.zip", scenario)
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        rows = observation.reshape(1, links, -1)
        bits = policy(rows[..., 0], rows[..., 1])
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        assert np.array_equal(bits.ravel(), np.ravel(info["bits"]))


def test_models_that_cannot_be_read_rightly_are_reported(tmp_path):
    PPO("MlpPolicy", gym.make("FeedbackControl-v0", bits=(0, 8))).save(tmp_path / "mine.zip")
    with pytest.raises(ValueError, match=r"2 outputs.*16 choices"):
        load_policy(tmp_path / "mine.zip")
    (tmp_path / "vec_normalize.pkl").touch()
    with pytest.warns(UserWarning, match="VecNormalize"):
        load_policy(tmp_path / "mine.zip", Scenario(bits=(0, 8)))
    (tmp_path / "mine.zip").write_text("no zip")
    with pytest.raises(ValueError, match="not a readable Stable-Baselines3 model"):
        load_policy(tmp_path / "mine.zip")
