"""The one measure that the searches of this package share."""

import numpy as np


def squared_distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(rows, others), by one matrix product."""
    return np.square(rows).sum(1)[:, None] + np.square(others).sum(1) - 2 * rows @ others.T
