"""Samples that no amplifier gives, such as a corrupt packet's 1e36. They count as missing."""

from collections.abc import Iterable, Iterator

import numpy as np

_MOST_ROWS = 1000
_USUAL = 0.9  # the quantile of a channel's values that is taken for its size
_BEYOND = 1e6  # times that size, which is more than the range of a 20-bit converter
_LARGEST = 1e18  # whose square still fits in float32


def largest_possible(emg: np.ndarray) -> np.ndarray:
    """For each channel of a finite signal, judged by that signal alone."""
    sample = np.abs(emg[:: -(-len(emg) // _MOST_ROWS)])
    sizes = np.quantile(sample, _USUAL, axis=0, method="lower").astype(np.float64)
    if not (known := sizes[(sizes > 0) & (sizes < _LARGEST)]).size:
        return np.full(len(sizes), _LARGEST)
    # A channel may be nearly silent, or in another unit than the others.
    typical = np.quantile(known, 0.5, method="lower")
    return np.minimum(_BEYOND * sizes.clip(typical, _BEYOND * typical), _LARGEST)


def bridged(chunk: np.ndarray, lost: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each lost value replaced by the one before it. `before` is the sample ahead of the chunk."""
    sources = np.maximum.accumulate(np.where(lost, 0, np.arange(1, len(chunk) + 1)[:, None]))
    return np.take_along_axis(np.vstack([before, chunk]), sources, axis=0)


def possible_pieces(pieces: Iterable[np.ndarray], largest: np.ndarray) -> Iterator[np.ndarray]:
    """Consecutive pieces of a signal, with its impossible values bridged."""
    before = np.zeros(len(largest))
    for piece in pieces:
        if max(piece.max(), -piece.min()) > largest.min():
            piece = bridged(piece, np.abs(piece) > largest, before)
        before = piece[-1]
        yield piece


def without_impossible(emg: np.ndarray) -> np.ndarray:
    return next(possible_pieces([emg], largest_possible(emg)))


def has_impossible(emg: np.ndarray) -> np.ndarray:
    """(channels,) bool."""
    return np.maximum(emg.max(axis=0), -emg.min(axis=0)) > largest_possible(emg)
