"""Measured channels: reading them from files, checking them and holding them for replay."""

from fb_gym.traces.layout import load_trace
from fb_gym.traces.recording import Recording

__all__ = ["Recording", "load_trace"]
