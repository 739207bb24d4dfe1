"""Recognising signal that a model was calibrated on, in whatever file or column order it returns.

Every short run of samples is hashed, and the few smallest hashes are kept. They depend on the
signal alone, so a stretch that is cut out or saved again still gives its share of them.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from emgzoo.recording import Recording

_KEPT = 128
_RUN = 32  # samples
_BLOCK_VALUES = 2**18
_LEAST_SHARED = 2  # one hash may agree by chance in a coarsely quantised signal


def _mixed(values: np.ndarray) -> np.ndarray:
    values = (values ^ (values >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(32))


def _hashes(recording: Recording) -> Iterable[np.ndarray]:
    rows = max(_BLOCK_VALUES // recording.channels, 16 * _RUN)
    for start in range(0, len(recording) - _RUN, rows):
        block = recording.emg[start : start + rows + _RUN].astype(np.float32)
        by_row = _mixed(block.view(np.uint32).sum(axis=1, dtype=np.uint64))
        totals = np.cumsum(by_row[1:] * _mixed(by_row[:-1]))
        changes = np.cumsum(np.diff(by_row) != 0)
        # A run that hardly changes, as at rest, also occurs in other recordings.
        lively = changes[_RUN - 1 :] - changes[: 1 - _RUN] > 0.75 * _RUN
        yield _mixed(totals[_RUN - 1 :] - totals[: 1 - _RUN])[lively] >> np.uint64(11)


def fingerprint(recordings: Sequence[Recording]) -> list[int]:
    kept = np.zeros(0, np.uint64)
    for hashes in (each for recording in recordings for each in _hashes(recording)):
        smaller = hashes[hashes < kept[-1]] if len(kept) == _KEPT else hashes
        if len(smaller) > _KEPT:
            smaller = np.partition(smaller, _KEPT)[:_KEPT]
        kept = np.union1d(kept, smaller)[:_KEPT]
    return kept.tolist()


def sources_sharing(recordings: Sequence[Recording], marks: Sequence[int]) -> list[str]:
    """The names of the recordings that hold some of the signal with this fingerprint."""
    known = np.array(marks, np.uint64)
    found: dict[str, set[int]] = {}
    for recording in recordings if len(known) else ():
        for hashes in _hashes(recording):
            if shared := np.intersect1d(hashes[hashes <= known.max()], known).tolist():
                found.setdefault(recording.source, set()).update(shared)
    return list(found) if len(set().union(*found.values())) >= _LEAST_SHARED else []
