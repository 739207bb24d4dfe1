import numpy as np
import pytest

import emgzoo
from emgzoo.data.episodes.rhythm import with_cuts, with_holds
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.front_end import FrontEnd

STEP, FRAMES = 0.04, 96


@pytest.fixture(scope="module")
def table():
    """Two seconds each of rest, a rise, a plateau and a fall, over and over."""
    angles = np.tile(np.interp(np.arange(800), [200, 400, 600, 800], [0, 1, 1, 0]), 5)[:, None]
    emg = np.random.default_rng(0).random((len(angles), 2))
    recording = emgzoo.Recording(emg, 100, kind="envelope", angles=angles)
    return FrameTable.in_memory([recording], FrontEnd(), {"angles": 1})


def test_a_hold_replays_only_a_steady_past_and_keeps_the_newest_frame(table):
    rows = table.window_rows(np.arange(200, 1000), FRAMES)
    held = with_holds(table, rows, 1.0, STEP, np.random.default_rng(0))
    np.testing.assert_array_equal(held[:, -1], rows[:, -1])
    assert (held <= rows[:, -1:]).all() and np.abs(np.diff(held)).max() == 1
    angles = table.targets["angles"][:, 0]
    assert (angles[held] > 0.9).all(axis=1).any(), "some plateau now fills a whole window"
    assert not (angles[rows] > 0.9).all(axis=1).any()
    backwards = angles[held[:, 1:][np.diff(held) < 0]]
    assert np.abs(backwards - 0.5).min() > 0.3, "the middle of a movement is never replayed"


def test_a_cut_keeps_the_recent_frames_and_takes_the_rest_from_one_other_window():
    rows = 1000 * np.arange(200)[:, None] + np.arange(FRAMES)
    cut = with_cuts(rows, 0.5, STEP, np.random.default_rng(0))
    np.testing.assert_array_equal(cut[:, -15:], rows[:, -15:])
    jumps = (np.diff(cut) != 1).sum(axis=1)
    assert jumps.max() == 1 and 0.4 < jumps.mean() < 0.6


def test_a_share_of_zero_changes_nothing(table):
    rows, random = table.window_rows(np.arange(200, 300), FRAMES), np.random.default_rng(0)
    np.testing.assert_array_equal(with_holds(table, rows, 0.0, STEP, random), rows)
    np.testing.assert_array_equal(with_cuts(rows, 0.0, STEP, random), rows)
