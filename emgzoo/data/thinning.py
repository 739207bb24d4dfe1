"""Keep a bounded number of rows, spread over all of them."""

import numpy as np


def spread_evenly(rows: np.ndarray, count: int, phase: float | np.ndarray = 0.5) -> np.ndarray:
    if len(rows) <= count:
        return rows
    return rows[((np.arange(count) + phase) * (len(rows) / count)).astype(np.int64)]


def spread_over_classes(rows: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, in their order. A rare class keeps all of its own."""
    groups = sorted((rows[labels == label] for label in np.unique(labels)), key=len)
    kept: list[np.ndarray] = []
    for done, group in enumerate(groups):
        kept.append(
            spread_evenly(group, max(1, (count - sum(map(len, kept))) // (len(groups) - done)))
        )
    return np.sort(np.concatenate(kept))
