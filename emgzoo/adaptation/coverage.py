"""Which pieces of a recording to keep, so that every movement is still among them.

Spreading them evenly in time does not do: movements recur in a cycle, and some are always missed.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from emgzoo.data.thinning import spread_evenly

_POSTURES = 48
_ROWS_OF_A_PIECE = 64


def squared_distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(rows, others), by one matrix product."""
    return np.square(rows).sum(1)[:, None] + np.square(others).sum(1) - 2 * rows @ others.T


def whitened(rows: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Given the Cholesky factor of their covariance."""
    return solve_triangular(factor, rows.T, lower=True, check_finite=False).T


def _postures(values: np.ndarray) -> np.ndarray:
    """For each row, the nearest of some rows that lie far apart."""
    values = np.nan_to_num((values - np.nanmean(values, 0)) / (np.nanstd(values, 0) + 1e-9))
    centres, distances = [0], np.full(len(values), np.inf)
    for _ in range(_POSTURES):
        distances = np.minimum(distances, np.square(values - values[centres[-1]]).sum(axis=1))
        centres.append(int(distances.argmax()))
    return squared_distances(values, values[centres]).argmin(axis=1)


def by_coverage(
    pieces: Sequence[np.ndarray], targets: Mapping[str, np.ndarray]
) -> Iterator[np.ndarray]:
    """Each next piece adds the most of the gestures and postures that those before it lack."""
    if not pieces:
        return
    samples = [spread_evenly(piece, _ROWS_OF_A_PIECE) for piece in pieces]
    rows, owners = np.concatenate(samples), np.repeat(range(len(pieces)), list(map(len, samples)))
    tallies = []
    for values in (values[rows] for values in targets.values()):
        if values.ndim == 1 or not np.isnan(values).all():
            kinds = np.unique(
                values if values.ndim == 1 else _postures(values), return_inverse=True
            )[1]
            tallies.append(np.zeros((len(pieces), kinds.max() + 1)))
            np.add.at(tallies[-1], (owners, kinds), 1)
    counts = np.hstack(tallies)
    counts *= np.array([len(p) / len(s) for p, s in zip(pieces, samples, strict=True)])[:, None]
    # Among equals, this order spreads the pieces over time.
    left = np.argsort(np.arange(len(pieces)) * (5**0.5 - 1) / 2 % 1)
    held = np.zeros(counts.shape[1])
    while len(left):
        best = (np.sqrt(held + counts[left]) - np.sqrt(held)).sum(axis=1).argmax()
        held += counts[left[best]]
        yield pieces[left[best]]
        left = np.delete(left, best)
