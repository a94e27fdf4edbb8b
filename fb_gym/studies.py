"""The paths under which version 0.3's API reference gave four classes, which still import."""

import sys
from importlib import import_module

_MOVED = {
    "comparisons": "comparisons",
    "comparisons.comparison": "comparisons.comparison",
    "sweeps": "sweeps",
    "sweeps.summary": "sweeps.summary",
    "scorecard": "scorecards",
    "scorecard.card": "scorecards.card",
    "scorecard.tasks": "scorecards.tasks",
}

for _old, _new in _MOVED.items():
    sys.modules[f"{__name__}.{_old}"] = import_module(f"fb_gym.{_new}")
    vars().setdefault(_old.partition(".")[0], sys.modules[f"{__name__}.{_old}"])
