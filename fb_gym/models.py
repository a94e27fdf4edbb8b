"""Fading models and quantizers: ours, the bases for your own, and a check of what yours claims.

Pass one as ``Scenario(fading=...)`` or ``Scenario(quantizer=...)``. Names such as ``"clarke"`` and
``"rvq"`` are shorthand for those here that have no parameters.
"""

from fb_gym.channel.clarke import Clarke
from fb_gym.channel.draws import Draws, draw_complex_normal, draw_uniform
from fb_gym.channel.gauss_markov import Block, GaussMarkov
from fb_gym.channel.rician import Rician
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.feedback.quantizers.givens import Givens, Wifi
from fb_gym.feedback.quantizers.isotropic import RVQ, SphereCap
from fb_gym.feedback.quantizers.nr import EnhancedTypeII, TypeI
from fb_gym.model_interfaces.fading import Fading
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.simulation.checking import check

__all__ = [
    "RVQ",
    "Batch",
    "Block",
    "Clarke",
    "Compiled",
    "Draws",
    "EnhancedTypeII",
    "Fading",
    "GaussMarkov",
    "Givens",
    "Quantizer",
    "Rician",
    "SphereCap",
    "Stage",
    "TypeI",
    "Wifi",
    "check",
    "draw_complex_normal",
    "draw_uniform",
]
