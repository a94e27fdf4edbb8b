"""No attempt to change an env's task passes in silence."""

import warnings

import gymnasium as gym
import pytest

import fb_gym
from fb_gym.envs.scalar import FeedbackControlEnv

NAME = "FeedbackControl-v0"
MAKERS = [lambda: gym.make(NAME).unwrapped, lambda: gym.make_vec(NAME, 2), fb_gym.parallel_env]


@pytest.mark.parametrize("make", MAKERS)
def test_a_new_scenario_is_refused_and_a_new_field_warned_of(make, warns):
    env = make()
    env.scenario = scenario = env.scenario
    with pytest.raises(AttributeError, match="scenario cannot be changed; make a new env"):
        env.scenario = fb_gym.Scenario(doppler=0.05)
    assert env.doppler == 0.01
    with warns("ignored", "doppler"):
        env.doppler = 0.05
    assert env.scenario is scenario


def test_wrappers_pass_the_attempt_down(warns):
    env = gym.make(NAME)
    with pytest.raises(AttributeError, match="cannot be changed"):
        env.set_wrapper_attr("scenario", fb_gym.Scenario(doppler=0.05))
    with warns("ignored", "bit_price"):
        gym.make_vec(NAME, 1, "sync").set_attr("bit_price", 0.5)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [("Hidden", "contexts", []), ("Budget", "budget", 3), ("Queue", "traffic", None)],
)
def test_an_ids_own_keyword_is_fixed_too(kind, name, value):
    for env in gym.make(f"FeedbackControl{kind}-v0"), gym.make_vec(f"FeedbackControl{kind}-v0"):
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(env.unwrapped, name, value)


@pytest.mark.parametrize("make", MAKERS)
def test_a_setting_is_no_reset_option_but_a_wrappers_option_passes(make):
    env = make()
    for name in "doppler", "dopler", "scenario", "context", "budget", "arrival":
        with pytest.raises(ValueError, match=f"option '{name}' cannot change an env's task"):
            env.reset(options={name: 0.05})
    with pytest.raises(ValueError, match="options must be a dict"):
        env.reset(options=["start"])
    with warnings.catch_warnings(action="error"):
        env.reset(options={"options": 1, 2: 3})


def test_a_misspelt_option_is_refused():
    with pytest.raises(ValueError, match="did you mean 'start'"):
        gym.make(NAME).reset(options={"startt": 3})
    with pytest.raises(ValueError, match="did you mean 'reset_mask'"):
        gym.make_vec(NAME).reset(options={"resetmask": [True]})


def test_a_subclass_may_note_its_settings():
    class Mine(FeedbackControlEnv):
        def __init__(self, doppler):
            self.bit_price, self.budget = "mine", 3
            super().__init__(doppler=doppler)
            self.doppler = doppler

    with warnings.catch_warnings(action="error"):
        env = Mine(0.05)
    assert (env.bit_price, env.budget, env.doppler, env.scenario.doppler) == ("mine", 3, 0.05, 0.05)


@pytest.mark.parametrize("name", [name for name in gym.registry if name.startswith("Feedback")])
def test_skrl_finds_gymnasium_among_each_envs_own_bases(name):
    for entry_point in gym.spec(name).entry_point, gym.spec(name).vector_entry_point:
        bases = gym.envs.registration.load_env_creator(entry_point).__bases__
        assert {gym.Env, gym.vector.VectorEnv} & set(bases)
