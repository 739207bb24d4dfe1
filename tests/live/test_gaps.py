import numpy as np
from hypothesis import given, strategies as st

from emgzoo.live.sources.gaps import Gaps


@given(st.integers(1, 400), st.booleans())
def test_a_small_gap_is_found_however_the_samples_are_chunked(size, by_counter):
    kept, gaps, chunks = np.delete(np.arange(400), [300, 301]), Gaps(100), []
    for start in range(0, len(kept), size):
        rows = kept[start : start + size]
        stamps = (start + np.arange(len(rows)) if by_counter else rows) / 100
        chunks += gaps.chunks(rows[:, None], stamps, rows % 256 if by_counter else None)
    assert [(chunk.samples[0, 0], chunk.lost) for chunk in chunks if chunk.lost] == [(302, 2)]


def lost_in(stamps, counter=None, size=10):
    gaps, found = Gaps(100), []
    for start in range(0, len(stamps), size):
        rows = slice(start, start + size)
        own = None if counter is None else counter[rows]
        found += gaps.chunks(stamps[rows, None], stamps[rows], own)
    np.testing.assert_array_equal(np.vstack([chunk.samples for chunk in found])[:, 0], stamps)
    return [chunk.lost for chunk in found if chunk.lost]


def test_gaps_are_told_from_jitter():
    kept = np.delete(np.arange(1000), [305, 500, 501, 502, *range(700, 760)])
    assert lost_in(kept / 100) == [1, 3, 60]
    jitter = np.repeat(np.random.default_rng(0).uniform(0, 0.08, 100), 10)
    assert lost_in(np.arange(1000) / 100 + jitter) == []
    (long_gap,) = lost_in(kept / 100 + jitter[: len(kept)])
    assert abs(long_gap - 60) <= 8
    assert lost_in(kept / 100 + jitter[: len(kept)], kept % 256) == [1, 3, long_gap]
    assert lost_in(np.arange(1000) / 100 + jitter, np.arange(1000) // 2 % 200) == []
