"""A whole example for each library that the manual's recipes give only a line."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import fb_gym
from fb_gym.training import SB3VecEnv
from fb_gym.training.sb3_evidence import suite_name, zoo_keywords

NAME = "FeedbackControl-v0"


def native(name=NAME):
    return gym.make_vec(name, 64, autoreset_mode="SameStep")


def test_sb3_contrib():
    from sb3_contrib import RecurrentPPO

    name = "FeedbackControlBlind-v0"
    env, small = SB3VecEnv(native(name)), {"lstm_hidden_size": 32, "net_arch": [32]}
    model = RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=32, batch_size=1024, policy_kwargs=small, seed=0
    )
    result = fb_gym.evaluate_agent(model.learn(4096), env, deterministic=False, effort=0.3)

    periodic = fb_gym.solvers.periodic(fb_gym.Scenario())
    assert result.gap == pytest.approx(result.cost / periodic.cost - 1, abs=0.1)
    alone = fb_gym.evaluate_agent(model, gym.make(name), 0, False, channels=4, slots=200)
    assert alone.rate == pytest.approx(result.rate, abs=1.5)


def test_rl_zoo(assert_scored_as):
    name = "FeedbackControl-fast-v0"
    settings = "policy: MlpPolicy, n_envs: 8, n_steps: 128, n_timesteps: 4096, normalize: true"
    Path("ppo.yml").write_text(f"{name}: {{{settings}}}")
    flags = f"--algo ppo --env {name} --gym-packages fb_gym --conf-file ppo.yml --eval-freq -1"
    command = [sys.executable, "-m", "rl_zoo3.train", *flags.split(), "--seed", "0"]
    subprocess.run(command, check=True, timeout=600)
    saved = f"logs/ppo/{name}_1/{name}"
    env = VecNormalize.load(f"{saved}/vecnormalize.pkl", make_vec_env(name, 32))
    model = PPO.load(f"{saved}.zip")
    result = fb_gym.evaluate_agent(model, env, deterministic=False)

    assert_scored_as(result, lambda o: model.predict(env.normalize_obs(o))[0], fb_gym.SUITE["fast"])
    with pytest.raises(ValueError, match=r"VecNormalize.load\('logs.*vecnormalize.pkl'"):
        fb_gym.load_policy(f"{saved}.zip")
    best = Path(saved).with_name("best_model.zip")
    assert (suite_name(best), zoo_keywords(best)) == ("fast", None)


def test_torchrl(assert_scored_as):
    from torchrl.envs import GymEnv, GymWrapper
    from torchrl.modules import MLP, QValueActor
    from torchrl.objectives import DQNLoss, SoftUpdate

    single = GymEnv(NAME, categorical_action_encoding=True)
    batched = GymWrapper(native(), categorical_action_encoding=True)
    network = MLP(2, 16, num_cells=[32, 32])
    loss = DQNLoss(QValueActor(network, spec=single.action_spec), action_space="categorical")
    target, optimizer = SoftUpdate(loss, tau=0.1), torch.optim.Adam(loss.parameters(), 1e-2)
    for _ in range(20):
        optimizer.zero_grad()
        loss(batched.rollout(10).reshape(-1))["loss"].backward()
        optimizer.step()
        target.step()
    result = fb_gym.evaluate_agent(network, native())  # a module's highest output is its action

    assert single.rollout(3)["next", "reward"].max() < 0
    assert_scored_as(result, lambda o: network(torch.tensor(o)).argmax(-1))


@pytest.mark.filterwarnings("ignore:.* is set to None")  # the details of a dataset to publish
def test_minari():
    import minari

    scenario = fb_gym.SUITE["fast"]
    best = fb_gym.solvers.optimum(scenario).policy
    env = fb_gym.wrappers.RecordRegret(gym.make(NAME, scenario=scenario))
    env = minari.DataCollector(env, record_infos=True)
    seen, _ = env.reset(seed=0)
    for _ in range(1000):
        seen, *_ = env.step(scenario.bits.index(best(*seen).item()))
    dataset = env.create_dataset("feedback/optimal-v0", algorithm_name="optimum")
    result = fb_gym.evaluate_agent(best, dataset.recover_environment(), channels=4)

    episode = dataset[0]
    assert np.array_equal(episode.infos["bits"][1:], 2 * episode.actions)
    assert dataset.recover_environment().unwrapped.scenario == scenario
    assert max(episode.infos["regret"].mean(), result.gap) < 1e-4


@pytest.mark.filterwarnings("ignore:.* is set to None")
@pytest.mark.parametrize(
    ("scenario", "traffic"),
    [
        (fb_gym.SUITE["fast"], None),
        (fb_gym.Scenario(distances=(1, 2)), None),
        (fb_gym.Scenario(), fb_gym.Traffic(buffer=6, burst=3)),
    ],
)
def test_minari_opens_an_exported_log(scenario, traffic):
    import minari

    log = fb_gym.offline.collect("medium", scenario, 20, 200, traffic=traffic)
    log.to_minari("feedback/medium-v0", algorithm_name="medium")
    dataset = minari.load_dataset("feedback/medium-v0")

    assert (dataset.total_episodes, dataset.total_steps) == (20, 4000)
    for number, episode in enumerate(dataset):
        for name in "observations", "actions", "rewards":
            assert np.array_equal(getattr(episode, name), getattr(log, name)[number])
        assert np.array_equal(episode.infos["propensity"][1:], log.propensities[number])
        assert episode.truncations.tolist() == [False] * 199 + [True]
        assert not episode.terminations.any()
    env = dataset.recover_environment()
    assert env.unwrapped.scenario == scenario and env.spec.max_episode_steps == 200
    assert np.array_equal(env.reset(seed=0)[0], log.observations[0, 0])
    assert 0.7 < minari.get_normalized_score(dataset, log.returns(1).mean()) < 1
    with pytest.raises(ValueError, match="exists"):
        log.to_minari("feedback/medium-v0")


def test_supersuit(assert_scored_as):
    import supersuit

    network = fb_gym.parallel_env(users=3)
    env = supersuit.pettingzoo_env_to_vec_env_v1(network)
    env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")
    model = PPO("MlpPolicy", env, n_steps=64, batch_size=512).learn(3000)
    # One model serves every receiver, and a receiver's problem is the multi-link env's.
    receivers = gym.make_vec("FeedbackControlMultiLink-v0", 32, scenario=network.scenario)
    result = fb_gym.evaluate_agent(model, receivers, deterministic=False, effort=0.3)

    assert_scored_as(result, lambda o: model.predict(o)[0], network.scenario)


def test_supersuits_copies_of_a_seeded_network_share_no_channel():
    import supersuit

    network = fb_gym.parallel_env(max_cycles=5)
    network.reset(seed=0)
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(network), 4)
    envs.reset()
    for _ in range(12):
        observations = envs.step(np.zeros((12, 2), int))[0]
    assert len(np.unique(observations[:, 0])) == 12
