"""The scales that let one recipe serve every scenario, and their stored form."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from fb_gym.training.structured.features import Features

_PER_LINK = ("cycles", "level", "slope", "unit")


@dataclass(frozen=True, eq=False, kw_only=True)
class Scales:
    """What probing measured.

    A link's reward is ``−(cost − level − slope·g) / unit``. No action moves g, so the centring
    changes no policy's rank.

    Attributes:
        features: standardises what the networks see.
        cycles: the slots between the best probe's reports, (links,).
        bits: the size of those reports, as a mean over links.
        threshold: the standardised log δ above which PPO's first policy sends.
        price: the bit price, or under a budget the one at which the probes about met it.
        level, slope: the line that predicts a slot's cost from its gain, each (links,).
        unit: what one decision is about, (links,): a report's price and the leakage it removes.
        steps: the decisions that probing took. They count towards the recipe's.
    """

    features: Features
    cycles: np.ndarray
    bits: float
    threshold: float
    price: float
    level: np.ndarray
    slope: np.ndarray
    unit: np.ndarray
    steps: int

    def stored(self) -> dict[str, Any]:
        """The scales as JSON values, from which ``read`` gives them back exactly."""

        def listed(holder: Any) -> dict[str, Any]:
            values = {field.name: getattr(holder, field.name) for field in fields(holder)}
            return {name: np.asarray(value).tolist() for name, value in values.items()}

        return listed(self) | {"features": listed(self.features)}

    @classmethod
    def read(cls, stored: dict[str, Any]) -> Self:
        """The scales that ``stored()`` wrote."""
        inputs, rivals = stored["features"], stored["features"]["rival_weights"]
        mean, scale, tags = (np.array(inputs[key], np.float32) for key in ("mean", "scale", "tags"))
        features = Features(mean, scale, tags, None if rivals is None else np.array(rivals, float))
        arrays = {name: np.array(stored[name], float) for name in _PER_LINK}
        values: dict[str, Any] = {**stored, **arrays, "features": features}
        return cls(**values)
