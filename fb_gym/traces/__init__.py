"""Measured channels: reading them from files, checking, cleaning and holding them for replay."""

from fb_gym.traces.loading import clean_trace, load_trace
from fb_gym.traces.recording import Recording

__all__ = ["Recording", "clean_trace", "load_trace"]
