"""Stock Stable-Baselines3 PPO from start to end, with its gap to the optimum. Copy it.

    python agents/plain_sb3.py
    tensorboard --logdir runs/plain-sb3

The method is SB3's own, unchanged. fb-gym adds only the env's adapter and the callback that scores
it, both in fb_gym/training/.
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import fb_gym
from fb_gym.training import GapCallback, SB3VecEnv


def make_env(name: str, copies: int) -> VecNormalize:
    # No time limit: the error is near 1 after each reset, which would swell VecNormalize's scale.
    envs = gym.make_vec(name, copies, autoreset_mode="SameStep", max_episode_steps=-1)
    return VecNormalize(SB3VecEnv(envs))


def main() -> None:
    parser = argparse.ArgumentParser(description="Train stock PPO and score it.")
    parser.add_argument("--env", default="FeedbackControl-v0")
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    torch.set_num_threads(1)  # the network is too small to gain from more

    env = make_env(flags.env, 1024)
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(1e-2, 0, 1),
        n_steps=4,
        batch_size=1024,
        n_epochs=2,
        gae_lambda=0.5,
        ent_coef=0.07,  # keeps the larger sizes in play
        policy_kwargs={"net_arch": [32, 32], "optimizer_kwargs": {"betas": (0.8, 0.95)}},
        tensorboard_log="runs/plain-sb3",
        seed=flags.seed,
    )
    model.learn(flags.steps, GapCallback(make_env(flags.env, 32), every=200_000))
    model.save(f"{model.logger.dir}/model.zip")
    env.save(f"{model.logger.dir}/vecnormalize.pkl")

    for name, deterministic in ("greedy", True), ("sampled", False):
        result = fb_gym.evaluate_agent(model, env, deterministic=deterministic)
        gap = "no optimum is known" if result.gap is None else f"gap {result.gap:.2%}"
        print(f"{name:<8} cost {result.cost:.5f} at {result.rate:.2f} bits a slot, {gap}")
    print(f"saved in {model.logger.dir}")


if __name__ == "__main__":
    main()
