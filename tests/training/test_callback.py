import runpy
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fb_gym
from fb_gym.training import GapCallback, SB3VecEnv


def make():
    return VecNormalize(SB3VecEnv(gym.make_vec("FeedbackControl-v0", 8, autoreset_mode="SameStep")))


def model(**options):
    return PPO("MlpPolicy", make(), n_steps=8, n_epochs=1, seed=0, **options)


def test_the_gap_reaches_tensorboard_and_training_is_not_disturbed(tmp_path):
    callback = GapCallback(make(), every=80, deterministic=False, channels=8, slots=9, burn_in=0)
    watched = model(tensorboard_log=tmp_path).learn(192, callback)
    logged = EventAccumulator(watched.logger.dir).Reload().Scalars("eval/gap")
    assert [event.step for event in logged] == [80, 160, 192]
    assert [e.value for e in logged] == pytest.approx([r.gap for _, r in callback.results])
    alone = model().learn(192)
    assert (alone.policy.parameters_to_vector() == watched.policy.parameters_to_vector()).all()


def test_the_wrong_env_is_refused_before_training():
    learner = model()
    with pytest.raises(ValueError, match="an env of its own"):
        learner.learn(64, GapCallback(learner.env))
    with pytest.raises(ValueError, match="VecNormalize included"):
        learner.learn(64, GapCallback(make().venv))


@pytest.mark.slow
def test_the_plain_script_learns_and_prints_its_gap(tmp_path, monkeypatch, capsys):
    def quick(*arguments, evaluate=fb_gym.evaluate_agent, **options):
        return evaluate(*arguments, slots=20, burn_in=20, **options)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fb_gym, "evaluate_agent", quick)
    monkeypatch.setattr(sys, "argv", ["plain_sb3.py", "--steps", "100000"])
    runpy.run_path(Path(__file__).parents[2] / "agents" / "plain_sb3.py", run_name="__main__")
    sampled = capsys.readouterr().out.splitlines()[1]
    assert float(sampled.split("gap ")[1].rstrip("%")) < 150
    assert (tmp_path / "runs/plain-sb3/PPO_1/vecnormalize.pkl").exists()
