"""Sliding sums that cost O(samples) and never subtract."""

from functools import lru_cache

import numpy as np

_DIRECT_OVERLAP = 4
_LOOP_OVERLAP, _LOOP_VALUES = 16, 4096  # a few large windows are summed fastest one by one


@lru_cache(maxsize=32)
def _ones(length: int) -> np.ndarray:
    return np.ones((1, length))


def sliding_sum(values: np.ndarray, length: int, ends: np.ndarray) -> np.ndarray:
    """The sum of the `length` rows up to and including each of `ends` (ascending, >= length - 1).

    A difference of running totals would lose a quiet signal after a burst. Instead, rows are cut
    into blocks of `length`: any window is the tail of one block plus the head of the next.
    """
    if len(ends) == 1:
        stop = int(ends[0]) + 1  # a product is quicker than a sum down narrow columns
        return _ones(length) @ values[stop - length : stop]
    if length * values.shape[1] >= _LOOP_VALUES and len(ends) * length <= _LOOP_OVERLAP * len(
        values
    ):
        return np.stack([values[end + 1 - length : end + 1].sum(axis=0) for end in ends])
    if len(ends) * length <= _DIRECT_OVERLAP * len(values):
        return values[ends[:, None] + np.arange(1 - length, 1)].sum(axis=1)
    blocks = np.zeros((len(values) // length + 1, length, values.shape[1]))
    blocks.reshape(-1, values.shape[1])[: len(values)] = values
    heads = np.zeros_like(blocks)
    np.cumsum(blocks[:, :-1], axis=1, out=heads[:, 1:])
    np.cumsum(blocks[:, ::-1], axis=1, out=blocks[:, ::-1])
    sums = (blocks[:-1] + heads[1:]).reshape(-1, values.shape[1])
    first, last = ends[0] + 1 - length, ends[-1] + 1 - length
    if last - first + 1 == len(ends) and (np.diff(ends) == 1).all():
        return sums[first : last + 1]
    return sums[ends + 1 - length]
