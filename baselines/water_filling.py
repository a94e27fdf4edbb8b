"""Water-filling under block fading: the integer optimum, its bound and the paper's rules.

    python baselines/water_filling.py --bit-price 0.1
    python baselines/water_filling.py --distances 1 3 --budget 30

Under block fading each slot stands alone. A report's size then grows with the logarithm of the gain
from a common water level, which the price or the budget sets, and it is sent only if it saves more
leakage than it costs. The code is in ``fb_gym/solvers/block_fading.py``.

It takes the flags of ``fb-gym solve``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["solve", "--method", "water-filling", *sys.argv[1:]]))
