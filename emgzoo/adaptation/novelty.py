"""Whether today's holds differ from the remembered ones by more than those do among themselves.

Repetitions of one sitting differ too, most of all in effort. Following such differences does harm.
"""

import numpy as np

from emgzoo.adaptation.distances import squared_distances
from emgzoo.adaptation.holds import labelled_runs

_FEWEST_HOLDS_EACH = 2  # of the typical gesture, or nothing is known of how well it repeats
_FEWEST_ROWS = 8  # in a remembered hold; those of old sessions get thinner than this
_SHRINKAGE = 0.3


def distance_ratio(
    remembered: np.ndarray, labels: np.ndarray, stretch: np.ndarray, holds: list[np.ndarray]
) -> float:
    """About 1 within one sitting, and infinite if the memory cannot tell.

    It is the distance from today's holds to the nearest remembered one, over that from equally long
    pieces of the remembered holds to the nearest other one. Signals are (frames, features).
    """
    groups = [rows for rows in labelled_runs(labels, stretch) if len(rows) >= _FEWEST_ROWS]
    counts = np.bincount([labels[rows[0]] for rows in groups], minlength=labels.max() + 1)
    if np.median(counts) < _FEWEST_HOLDS_EACH:
        return np.inf
    means = np.stack([remembered[rows].mean(axis=0) for rows in groups])
    noise = np.vstack([remembered[rows] - mean for rows, mean in zip(groups, means, strict=True)])
    scatter = noise.T @ noise / len(noise)
    scatter += np.diag(_SHRINKAGE * np.diag(scatter) + 1e-4)
    white = np.linalg.inv(np.linalg.cholesky(scatter)).T

    def typical_distance(parts: list[np.ndarray], own: list[int] | None = None) -> float:
        points = np.stack([part.mean(axis=0) for part in parts]) @ white
        squares = squared_distances(points, means @ white)
        if own is not None:
            squares[np.arange(len(own)), own] = np.inf
        logs = np.log(np.maximum(squares.min(axis=1), 1e-9))
        return float(np.exp(np.average(logs, weights=[len(part) for part in parts])))

    length = round(np.mean([len(hold) for hold in holds]))
    pieces = [np.array_split(remembered[rows], max(1, len(rows) // length)) for rows in groups]
    owners = [owner for owner, own in enumerate(pieces) for _ in own]
    return typical_distance(holds) / typical_distance([p for own in pieces for p in own], owners)
