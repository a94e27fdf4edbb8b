"""Draw the README's diagnosis, and print the manual's tables of discounts and of behaviours.

    python benchmarks/draw_diagnosis.py FOLDER

``make figures`` writes it to docs/images.
"""

import sys
from pathlib import Path

import numpy as np

import fb_gym
from fb_gym import Scenario, offline, storage
from fb_gym.presentation import plots

DISCOUNTS = (0.8, 0.9, 0.95, 0.99)


def patient(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
    return 28 * (g * delta > 0.15)


def main(folder: str) -> None:
    why = fb_gym.diagnose(patient, "FeedbackControl-v0", discount=0.9)
    storage.write_bytes(Path(folder, "diagnosis.png"), plots.image(why.picture()))
    print(why)
    for name in "FeedbackControl-v0", "FeedbackControl-slow-v0":
        gaps = (fb_gym.diagnose(patient, name, each).discount_gap for each in DISCOUNTS)
        print(name, *(f"{each}: {gap:.2%}" for each, gap in zip(DISCOUNTS, gaps, strict=True)))
    for name in offline.BEHAVIOURS:
        print(f"{name}: {fb_gym.evaluate(offline.behaviour(name, Scenario()), Scenario()).gap:.1%}")


if __name__ == "__main__":
    main(sys.argv[1])
