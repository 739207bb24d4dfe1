import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emgzoo.online.sources.gaps import Gaps


@given(st.integers(1, 400), st.booleans())
def test_a_small_gap_is_found_however_the_samples_are_chunked(size, by_counter):
    kept, gaps, chunks = np.delete(np.arange(400), [300, 301]), Gaps(100), []
    for start in range(0, len(kept), size):
        rows = kept[start : start + size]
        stamps = (start + np.arange(len(rows)) if by_counter else rows) / 100
        chunks += gaps.chunks(rows[:, None], stamps, rows % 256 if by_counter else None)
    assert [(chunk.samples[0, 0], chunk.lost) for chunk in chunks if chunk.lost] == [(302, 2)]
