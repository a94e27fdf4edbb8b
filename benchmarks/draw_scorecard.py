"""Draw the manual's pictures of the score card, from the curves that ship with the package.

    python benchmarks/draw_scorecard.py FOLDER

``make figures`` writes them to docs/images.
"""

import sys
import tempfile
from pathlib import Path

import fb_gym
from fb_gym import storage
from fb_gym.presentation import plots


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        card = fb_gym.scorecard(out=scratch)
    storage.write_bytes(folder / "scorecard.png", plots.image(card.overview_picture()))
    storage.write_bytes(folder / "scorecard_curves.png", plots.image(card.curves_picture()))
    storage.write_bytes(folder / "scorecard_profile.png", plots.image(card.profile_picture()))
    print(card)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
