"""Targets in a second file. The angle is the true time, so any shift shows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emgzoo

SECONDS = np.arange(1000) / 100
FRAMES = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.07, 220)).round(3) - 0.5


def stamps(seconds, hour, date=""):
    return [f"{date}{hour:02}:25:{second + 20:06.3f}" for second in seconds]


@pytest.fixture
def pair(table, noise):
    def write(emg_clock, target_clock, frames=FRAMES):
        targets = table("time,angle", target_clock, frames, name="angles.csv")
        return {"path": table("time,emg", emg_clock, noise(1000)), "targets": targets}

    return write


@pytest.mark.parametrize(
    ("emg_clock", "target_clock", "options"),
    [
        (SECONDS, FRAMES, {}),
        (SECONDS, FRAMES * 1000, {}),
        (SECONDS, FRAMES + 2, {"offset": -2}),
        (SECONDS + 1.7e9, (FRAMES + 1.7e9) * 1000, {}),
        (SECONDS + 20_000 * 86_400 + 1520, stamps(FRAMES, 0), {}),
        (stamps(SECONDS, 12), stamps(FRAMES, 0, "23/06/22 "), {}),
        (stamps(SECONDS, 15, "2024-03-05 "), stamps(FRAMES, 15, "05/03/24 "), {}),
        (SECONDS, stamps(FRAMES, 9), {"offset": FRAMES[0]}),
    ],
)
def test_clocks_are_matched(pair, emg_clock, target_clock, options):
    recording = emgzoo.read(**pair(emg_clock, target_clock), **options)
    assert_allclose(recording.angles[:, 0], SECONDS, atol=1e-4)


@pytest.mark.parametrize(
    ("emg_clock", "target_clock", "cause"),
    [
        (SECONDS, FRAMES - FRAMES[0] + 60, "--offset (offset= in Python) in seconds (-60.000"),
        (stamps(SECONDS, 14), stamps(FRAMES, 16), "EMG runs from 14:25:20 to 14:25:29"),
        (stamps(SECONDS, 9, "2024-03-05 "), stamps(FRAMES, 9, "2024-03-06 "), "date"),
        (SECONDS, stamps(FRAMES, 9), "only one of the two files"),
    ],
)
def test_clocks_that_do_not_meet(pair, refusal, emg_clock, target_clock, cause):
    assert cause in refusal(**pair(emg_clock, target_clock))


def test_long_gaps_have_no_targets(pair):
    frames = FRAMES[(FRAMES < 3) | ((FRAMES > 4) & (FRAMES < 9))]
    files = pair(SECONDS, frames, frames)
    in_gap = (frames[frames < 3][-1] < SECONDS) & (frames[frames > 4][0] > SECONDS)
    after = frames[-1] < SECONDS
    assert_array_equal(np.isnan(emgzoo.read(**files).angles[:, 0]), in_gap | after)
    assert_array_equal(np.isnan(emgzoo.read(**files, max_gap=2).angles[:, 0]), after)


@pytest.mark.parametrize(
    ("text", "by_second"),
    [
        ("time,label\n1,rest\n3,fist\n8,rest", [-1, 0, 0, 1, 1, 1, 1, 1, 0, 0]),
        ("start,end,label\n1,3,fist\n5,6,open", [-1, 1, 1, -1, -1, 2, -1, -1, -1, -1]),
        ("onset,duration,label\n1,2,4\n5,1,7", [-1, 4, 4, -1, -1, 7, -1, -1, -1, -1]),
        ("time,label\n0,3\n1,3\n2,3\n7,3\n8,5", [3, 3, 3, -1, -1, -1, -1, 3, 5, -1]),
        ("label\n" + "rest\n" * 500 + "fist\n" * 500, [0] * 5 + [1] * 5),
    ],
    ids=["changes", "intervals", "durations", "stream", "row by row"],
)
def test_forms_of_labels(table, noise, text, by_second):
    targets = table(text, name="labels.csv")
    recording = emgzoo.read(table("emg", noise(1000)), rate=100, targets=targets)
    assert_array_equal(recording.gesture, np.repeat(by_second, 100))


def test_targets_without_names_or_time(table, noise, refusal):
    files = {"path": table("emg", noise(1000)), "rate": 100}
    files["targets"] = table("", np.arange(251) / 25, noise(251), name="glove.csv")
    assert "--angles" in refusal(**files)
    assert "--targets-rate" in refusal(**files, force=0, targets_time="none")
    recording = emgzoo.read(**files, force=0, targets_time="none", targets_rate=25)
    assert_allclose(recording.force[:, 0], SECONDS)


def test_a_slow_sensor_among_the_emg_rows(table, noise):
    angle = [second if row % 9 == 0 else "" for row, second in enumerate(SECONDS)]
    recording = emgzoo.read(table("time,emg,angle", SECONDS, noise(1000), angle))
    assert_allclose(recording.angles[:, 0], SECONDS)


def test_real_armband_and_camera(real_data, quietly):
    emg, camera = sorted((real_data / "myo-fingers").iterdir())
    recording = quietly(emg, targets=camera)
    assert (recording.channels, recording.rate, recording.kind) == (8, 54, "raw")
    assert recording.joint_names == ("thumb", "index", "middle", "ring", "little")
    assert np.isfinite(recording.angles).mean() > 0.99
    rows, frames = (
        np.loadtxt(
            path,
            delimiter=",",
            skiprows=1,
            converters={0: lambda text: 60 * int(text[-9:-7]) + float(text[-6:])},
        )
        for path in (emg, camera)
    )
    rows = rows[np.r_[True, np.diff(rows[:, 1:], axis=0).any(axis=1)]]
    is_new = np.r_[True, np.diff(recording.emg, axis=0).any(axis=1)]  # unlike a filled sample
    assert_array_equal(recording.emg[is_new], rows[:, 1:])
    errors = recording.angles[is_new, 1] - np.interp(rows[:, 0], frames[:, 0], frames[:, 2])
    assert np.nanquantile(np.abs(errors), 0.95) < 2


def test_a_glove_that_is_faster_than_the_ticks_of_its_clock(pair, quietly, refusal):
    ticks = np.floor(SECONDS * 64) / 64
    angles = quietly(**pair(SECONDS, ticks, SECONDS)).angles[:-5, 0]
    assert_allclose(angles, SECONDS[:-5], atol=1 / 64)
    two_sensors = SECONDS + 30 * (np.arange(1000) % 2)
    assert "share each stamp" in refusal(**pair(SECONDS, np.repeat(SECONDS[::2], 2), two_sensors))
    assert "share each stamp" in refusal(**pair(SECONDS, SECONDS.round(), SECONDS))


@pytest.fixture
def spans(table, noise):
    def write(heading, starts, ends):
        labels = table(f"{heading},label", starts, ends, [1, 2, 3], name="labels.csv")
        return {"path": table("time,emg", SECONDS, noise(1000)), "targets": labels}

    return write


@pytest.mark.parametrize(
    ("heading", "starts", "ends", "lengths"),
    [
        ("start,end", [0, 4000, 8000], [2000, 6000, 9000], [200, 200, 100]),
        ("start (s),end (ms)", [0, 4, 8], [2000, 6000, 9000], [200, 200, 100]),
        ("onset,duration", [0, 4, 8], [0, 0, 0], [400, 400, 200]),
    ],
)
def test_how_long_spans_last(spans, quietly, heading, starts, ends, lengths):
    gesture = quietly(**spans(heading, starts, ends)).gesture
    assert np.bincount(gesture[gesture > 0])[1:].tolist() == lengths


def test_numbers_of_samples_do_not_pass_for_milliseconds(spans, refusal):
    files = spans("start,end", [0, 400, 800], [200, 600, 900])
    assert "may count the EMG's samples" in refusal(**files)
    assert (emgzoo.read(**files, targets_time_unit="ms").gesture > 0).sum() == 50
