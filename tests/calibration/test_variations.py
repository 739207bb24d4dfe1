from dataclasses import replace

import numpy as np

from emgzoo.calibration.variations import Variations, Varier
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.front_end import FrontEnd

LONG = FrontEnd(window=3.84)


def table_of(recording, front_end):
    return FrameTable.in_memory([recording], front_end, {"angles": 10})


def test_teacher_and_student_read_the_same_varied_signal(person):
    short = FrontEnd(window=1.0, features=("zero-crossings", "rms"))
    drawn = Varier(table_of(person, LONG), LONG, LONG.frames).draw(50, np.random.default_rng(0))
    teachers, students = (drawn.of(table_of(person, each), each) for each in (LONG, short))
    np.testing.assert_allclose(students[..., 1], teachers[:, -25:, :, 0], rtol=1e-5)
    ungained = replace(drawn, log_gains=0 * drawn.log_gains).of(table_of(person, short), short)
    np.testing.assert_array_equal(students[..., 0], ungained[..., 0])


def test_a_blend_of_amplitudes_is_their_geometric_mean(person):
    table, front_end = table_of(person, LONG), FrontEnd(window=0.04)
    blends = np.array([0.5, 0.0], "f4").reshape(2, 1, 1, 1)
    windows = Variations(np.array([[10], [60]]), blends, np.zeros((2, 1, 10, 1))).of(
        table, front_end
    )
    np.testing.assert_allclose(windows[0, 0], np.sqrt(table.frames[10] * table.frames[60]), 1e-5)
    np.testing.assert_allclose(windows[1, 0], table.frames[60])


def test_three_of_four_windows_end_in_the_more_active_half(person):
    table = table_of(person, LONG)
    ends = Varier(table, LONG, 96).draw(2000, np.random.default_rng(0)).rows[:, -1]
    effort = np.log(table.frames).mean(axis=(1, 2))
    assert 0.71 < np.mean(effort[ends] > np.median(effort)) < 0.79
