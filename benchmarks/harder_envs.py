"""Stock learners on the two harder ids, with their gaps to each id's own optimum.

    python benchmarks/harder_envs.py                 # about six minutes of one core
    python benchmarks/harder_envs.py --seeds 5 --scale 4 recurrent-blind

RecurrentPPO needs the ``ecosystem`` extra. The settings were chosen on seed 100.
"""

import argparse
import time
from importlib import import_module
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import fb_gym
from fb_gym import checks
from fb_gym.training import SB3VecEnv

_BLIND = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gae_lambda": 0.8, "ent_coef": 0.02}
_VECTORS = {"n_steps": 64, "batch_size": 1024, "n_epochs": 2, "gae_lambda": 1.0, "gamma": 0.93}
_LSTM = {"net_arch": [32], "lstm_hidden_size": 32}

# The id, the copies of it, the steps, the first step size, the network and PPO's other arguments.
TRIALS: dict[str, tuple[str, int, int, float, dict[str, Any], dict[str, Any]]] = {
    "ppo-vectors": ("Vectors", 512, 2_000_000, 2e-3, {"net_arch": [64, 64]}, _VECTORS),
    "ppo-blind": ("Blind", 256, 500_000, 1e-2, {"net_arch": [32, 32]}, _BLIND),
    "recurrent-blind": ("Blind", 64, 500_000, 1e-2, _LSTM, _BLIND),
}


def trial(name: str, seed: int, scale: float) -> str:
    kind, copies, steps, step_size, network, arguments = TRIALS[name]
    envs = gym.make_vec(
        f"FeedbackControl{kind}-v0", copies, autoreset_mode="SameStep", max_episode_steps=-1
    )
    env, start = VecNormalize(SB3VecEnv(envs)), time.process_time()
    learner, policy = PPO, "MlpPolicy"
    if network is _LSTM:
        learner, policy = import_module("sb3_contrib").RecurrentPPO, "MlpLstmPolicy"
    schedule = LinearSchedule(step_size, 0, 1)
    model = learner(policy, env, schedule, policy_kwargs=dict(network), seed=seed, **arguments)
    model.learn(round(scale * steps))
    line = (
        f"{name} seed {seed}: {model.num_timesteps:,} steps in {time.process_time() - start:.0f} s"
    )
    for how, deterministic in ("greedy", True), ("sampled", False):
        result = fb_gym.evaluate_agent(model, env, deterministic=deterministic, slots=500)
        assert result.gap is not None and result.gap_interval is not None
        line += f", {how} {result.gap:.1%} ± {result.gap_interval[1] - result.gap:.1%}"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description="Train stock learners on the harder ids.")
    parser.add_argument("trials", nargs="*", default=list(TRIALS), help=", ".join(TRIALS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the steps")
    flags = parser.parse_args()
    checks.known("trial", flags.trials, TRIALS)
    torch.set_num_threads(1)
    for name in flags.trials:
        for seed in range(flags.seeds):
            print(trial(name, seed, flags.scale), flush=True)


if __name__ == "__main__":
    main()
