"""What the shared per-link network sees. Saved weights depend on these definitions."""

from dataclasses import dataclass

import numpy as np

LIMIT = 6.0
"""Standardised features are clipped to this size."""

GAIN, LEAKAGE, ERROR = 0, 1, 2
"""The columns that hold log g, log(g·δ) and log δ. No other depends on the link's current δ."""

_RIVALS = 2  # under a cap, the links that a link is shown; a third rarely decides its turn
_SMALLEST = 1e-12  # stands in for 0 under a logarithm


def raw_features(
    gain: np.ndarray, error: np.ndarray, memory: np.ndarray | None, weights: np.ndarray | None
) -> np.ndarray:
    """Features of shape (batch, links, ·), before standardising.

    Args:
        gain, error: what the links observe, each (batch, links).
        memory: as ``Memory.values`` has it, or ``None``. It adds the last report's age and size,
            and for each earlier slot the gain's change since and the leakage then.
        weights: the links' path-loss weights, where they compete for a cap, or ``None``. They add
            the leakage of each link's worst rivals, relative to its own weight.
    """
    log_gain, log_error = _log(gain), _log(error)
    log_leakage = log_gain + log_error
    columns = [log_gain, log_leakage, log_error]
    if weights is not None:
        weighted = log_leakage + np.log(weights)
        ranked = np.sort(weighted, axis=-1)
        for place in range(1, min(_RIVALS + 1, len(weights))):
            ahead, behind = ranked[..., -place, None], ranked[..., -place - 1, None]
            columns.append(np.where(weighted >= ahead, behind, ahead) - np.log(weights))
    if memory is not None:
        columns += [np.log1p(memory[..., 0]), memory[..., 1]]
        for lag in range(2, memory.shape[-1], 2):
            past_gain, past_error = _log(memory[..., lag]), _log(memory[..., lag + 1])
            columns += [log_gain - past_gain, past_gain + past_error]
    return np.stack(columns, axis=-1, dtype=np.float32)


def history_columns(count: int, history: int) -> tuple[int, int]:
    """Where the history starts and ends among ``count`` raw features. Age and bits come first."""
    return count - (2 + 2 * history) * (history > 0), count


def _log(x: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(x, _SMALLEST), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Features:
    """Standardises each link's features, and tells links at different distances apart.

    Attributes:
        mean, scale: of the raw features, (links, ·); or (1, ·) where all links are alike.
        tags: appended as they are, (links, 1); or (1, 0) where all links are alike.
        rival_weights: the ``weights`` for ``raw_features``.
    """

    mean: np.ndarray
    scale: np.ndarray
    tags: np.ndarray
    rival_weights: np.ndarray | None

    @property
    def size(self) -> int:
        return int(self.mean.shape[1] + self.tags.shape[1])

    def __call__(
        self, gain: np.ndarray, error: np.ndarray, memory: np.ndarray | None
    ) -> np.ndarray:
        """The network's inputs, (batch, links, size), from the arguments of ``raw_features``."""
        raw = raw_features(gain, error, memory, self.rival_weights)
        features = np.clip((raw - self.mean) / self.scale, -LIMIT, LIMIT)
        if not self.tags.size:
            return features
        tags = np.broadcast_to(self.tags, (*features.shape[:-1], self.tags.shape[1]))
        return np.concatenate([features, tags], axis=-1)
