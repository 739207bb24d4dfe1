"""Two things that a wearer feels and that r hardly shows: lag, and jitter at rest."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from emgzoo.recording.arrays import is_known
from emgzoo.recording.held import Curve

_GRID = 0.01  # seconds
_LONGEST_LAG = 0.5
_STILL_SECONDS, _STILL_RANGE, _REST_RANGE = 1.0, 0.05, 0.2


def _by_stretch(
    predicted: Sequence[Curve], true: Sequence[np.ndarray], rates: Sequence[float]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Both on one grid, for each stretch that is long enough to say anything."""
    pairs = []
    for p, t, rate in zip(predicted, true, rates, strict=True):
        rows = (np.arange(0, len(t) / rate - 1e-9, _GRID) * rate + 1e-6).astype(int)
        if len(rows) * _GRID > _STILL_SECONDS + 2 * _LONGEST_LAG:
            pairs.append((p[rows].astype(float), t[rows].astype(float)))
    return pairs


def _sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(shifts, joints): the weighted sum of each joint's values, as the weights slide over them."""
    return np.transpose(list(map(np.correlate, values.T, weights.T)))


def _lag(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float | None:
    """The shift at which r, averaged over joints, is highest, unless that is at the limit."""
    most = round(_LONGEST_LAG / _GRID)
    true = np.concatenate([t[most:-most] for _, t in pairs])
    if len(true := true[is_known(true)]) < 2:
        return None
    totals, centre = np.zeros((3, 2 * most + 1, true.shape[1])), true.mean(axis=0)
    for p, t in pairs:
        p, t = p - pairs[0][0][most], t[most:-most] - centre  # so that no offset cancels
        known = np.broadcast_to(is_known(t)[:, None], t.shape)
        totals += _sums(p, known), _sums(p**2, known), _sums(p, np.where(known, t, 0))
    mean, square, product = totals / len(true)
    sizes = np.sqrt(square - mean**2) * true.std(axis=0)
    fits = (product / np.where(sizes > 0, sizes, np.inf)).mean(axis=1)
    shift = int(np.argmax(fits)) - most
    return shift * _GRID if max(fits) > 0 and abs(shift) < most else None


def _jitter(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float | None:
    """The prediction's deviation from its own mean over a second, as a share of each joint's range.

    Rest is where every true joint stays still for that second, near the middle of its values.
    """
    true = np.concatenate([t for _, t in pairs])
    true, width, shakes = true[is_known(true)], round(_STILL_SECONDS / _GRID), []
    if not len(true) or not (moves := np.ptp(true, axis=0) > 0).any():
        return None
    ranges, rest = np.ptp(true, axis=0)[moves], np.median(true, axis=0)[moves]
    for p, t in pairs:
        offset = np.nan_to_num((t[:, moves] - rest) / ranges, nan=np.inf)
        travel = maximum_filter1d(offset, width, axis=0) - minimum_filter1d(offset, width, axis=0)
        at_rest = ((travel <= _STILL_RANGE) & (np.abs(offset) <= _REST_RANGE)).all(axis=1)
        shakes.append((p - uniform_filter1d(p, width, axis=0))[at_rest][:, moves] / ranges)
    shake = np.concatenate(shakes)
    return float(np.sqrt(np.square(shake).mean(axis=0)).mean()) if len(shake) else None


def lag_and_jitter(
    predicted: Sequence[Curve], true: Sequence[np.ndarray], rates: Sequence[float]
) -> dict[str, float]:
    """`lag` in seconds, positive when late, and `jitter`. Either is absent if it can't be told."""
    pairs = _by_stretch(predicted, true, rates)
    with np.errstate(invalid="ignore"):
        found = {"lag": _lag(pairs), "jitter": _jitter(pairs)} if pairs else {}
    return {name: value for name, value in found.items() if value is not None}
