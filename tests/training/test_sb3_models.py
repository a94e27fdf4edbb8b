import pickle

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as W
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from fb_gym import Scenario, load_policy
from fb_gym.wrappers import History

NAME = "FeedbackControl-v0"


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
    monkeypatch.undo()  # numba unpickles its own cache
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        rows = observation.reshape(1, links, -1)
        bits = policy(rows[..., 0], rows[..., 1])
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        assert np.array_equal(bits.ravel(), np.ravel(info["bits"]))


def test_models_that_cannot_be_read_rightly_are_reported(tmp_path, warns):
    PPO("MlpPolicy", gym.make("FeedbackControl-v0", bits=(0, 8))).save(tmp_path / "mine.zip")
    with pytest.raises(ValueError, match=r"2 outputs.*16 choices"):
        load_policy(tmp_path / "mine.zip")
    (tmp_path / "vec_normalize.pkl").touch()
    with warns("trained-otherwise", "VecNormalize"):
        load_policy(tmp_path / "mine.zip", Scenario(bits=(0, 8)))
    (tmp_path / "mine.zip").write_text("no zip")
    with pytest.raises(ValueError, match="not a readable Stable-Baselines3 model"):
        load_policy(tmp_path / "mine.zip")


def saved(path, env, kind=A2C):
    kind("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}).learn(10).save(path)
    return path


def logged(space):
    return W.TransformObservation(gym.make(NAME), lambda o: np.log(o + 1e-9), space)


@pytest.mark.parametrize(
    ("kind", "make", "cause"),
    [
        (A2C, lambda: VecNormalize(make_vec_env(NAME, 4, seed=0)), "VecNormalize.load"),
        (DQN, lambda: VecNormalize(make_vec_env(NAME, 4, seed=0)), "VecNormalize.load"),
        (A2C, lambda: W.NormalizeObservation(gym.make(NAME)), "wrapped observations"),
        (A2C, lambda: W.FrameStackObservation(gym.make(NAME), 4), "wrapped observations"),
        (A2C, lambda: VecFrameStack(make_vec_env(NAME, 1), 4), "wrapped observations"),
        (
            A2C,
            lambda: W.RescaleObservation(gym.make(NAME), *np.float32([0, 1])),
            "wrapped observations",
        ),
        (A2C, lambda: logged(None), "had changed"),
        (A2C, lambda: gym.make("FeedbackControlBlind-v0"), "another id"),
        (A2C, lambda: gym.make("FeedbackControlVectors-v0", antennas=2), "wrapped observations"),
    ],
)
def test_a_model_of_other_observations_is_refused_with_the_lines_to_run(
    kind, make, cause, tmp_path
):
    with pytest.raises(ValueError, match=rf"{cause}.*fb_gym\.evaluate_agent\(model, env\)"):
        load_policy(saved(tmp_path / "mine.zip", make(), kind))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", [A2C, DQN])
def test_normalised_rewards_are_no_obstacle(kind, tmp_path):
    (tmp_path / "vecnormalize.pkl").touch()
    env = VecNormalize(make_vec_env(NAME, 8, seed=0), norm_obs=False)
    assert load_policy(saved(tmp_path / "mine.zip", env, kind)).stochastic == (kind is A2C)


def test_one_env_cannot_show_that_only_rewards_were_normalised(tmp_path, warns):
    env = VecNormalize(make_vec_env(NAME, 1, seed=0), norm_obs=False)
    with warns("trained-otherwise", "VecNormalize"):
        load_policy(saved(tmp_path / "mine.zip", env))


def test_rl_zoos_records_are_read_as_text(tmp_path, warns):
    name = "FeedbackControl-slow-v0"
    (records := tmp_path / f"{name}_1" / name).mkdir(parents=True)
    path = saved(records.with_name("best_model.zip"), gym.make(name))
    head = "!!python/object/apply:collections.OrderedDict\n- - - env\n    - " + name
    (records / "args.yml").write_text(head + "\n  - - env_kwargs\n    - null\n")
    assert load_policy(path).scenario.doppler == 0.002
    with warns("other-scenario", "slow"):
        load_policy(path, Scenario())
    (records / "args.yml").write_text(head + "\n  - - env_kwargs\n    - doppler: 0.03\n")
    with warns("other-scenario", "doppler: 0.03"):
        load_policy(path)
    (records / "config.yml").write_text("- - - env_wrapper\n    - mine.Shifted\n")
    with pytest.raises(ValueError, match="env_wrapper"):
        load_policy(path)


def test_sampling_draws_actions_as_often_as_sb3_would(tmp_path):
    model = PPO("MlpPolicy", gym.make(NAME), seed=0)
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.2)
    model.save(tmp_path / "mine.zip")
    bits = load_policy(tmp_path / "mine.zip").sampling()(np.full((20_000, 1), 3.0), 0.5)
    odds = model.policy.get_distribution(torch.tensor([[3.0, 0.5]])).distribution.probs
    shares = np.bincount(bits.ravel() // 2, minlength=16) / len(bits)
    assert shares == pytest.approx(odds.detach().numpy()[0], abs=0.01)
