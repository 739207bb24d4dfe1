from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

import emgzoo
from emgzoo.dsp.filters import SignalFilter
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.recording.prediction import join
from tests.armband import RATE, worn


def test_a_short_gap_keeps_every_row_and_nearly_every_value(calibrated, person):
    emg, expected, live = person.emg, calibrated.predict(person[:1500]), calibrated.stream(100)
    parts = [live.push(emg[:300]), live.skip(10), live.push(emg[310:700]), live.skip(1)]
    out = join([*parts, live.push(emg[701:1500])])
    np.testing.assert_array_equal(out.time, expected.time)
    assert np.abs(out.angles - expected.angles).max() < 0.1 * np.ptp(expected.angles)


@pytest.mark.parametrize("adapt", [False, True])
def test_after_a_long_gap_the_stream_starts_cold_on_the_old_clock(calibrated, person, adapt):
    live = calibrated.stream(100, adapt=adapt)
    live.push(person.emg[:300])
    assert not len(live.skip(500))
    out, expected = live.push(person.emg[800:1000]), calibrated.predict(person[800:1000])
    np.testing.assert_allclose(out.time, expected.time + 8)
    np.testing.assert_allclose(out.angles, expected.angles, rtol=1e-3)
    with pytest.raises(emgzoo.EmgzooError, match="whole number"):
        live.skip(-1)


def test_many_short_gaps_in_a_row_are_not_bridged_for_ever(calibrated, person):
    live = calibrated.stream(100)
    live.push(person.emg[:100])
    assert join([live.skip(4) for _ in range(50)]).time.max() < 1.25
    assert live.push(person.emg[:4]).time.tolist() == [3.03]


@pytest.mark.parametrize("gain", [1e-3, 1 / 128, 1, 128, 1e3])
def test_a_stream_holds_on_another_unit(calibrated, person, gain):
    live = calibrated.stream(100)
    out = join([live.push(chunk) for chunk in np.split(gain * person.emg[:800], 200)])
    assert (out.ok == (gain == 1)).all()


def is_refused(predict, *arguments):
    try:
        predict(*arguments)
    except emgzoo.EmgzooError as error:
        return "times the size" in str(error)
    return False


@pytest.mark.parametrize("gain", [1 / 128, 1 / 3, 1, 3, 128])
@pytest.mark.parametrize("gestures", [(0,), (0, 1, 2), (3,)])
def test_size_is_judged_against_the_calibrations_own_range(gesture_model, gain, gestures):
    emg, is_odd = gain * worn(gestures, seed=1).emg, gain in (1 / 128, 128)
    assert is_refused(gesture_model.predict, emg, RATE) == is_odd
    assert gesture_model.stream(RATE, "torch").push(emg).ok[10:].any() != is_odd


def test_a_myo_that_is_scaled_to_one_is_refused():
    counts = worn().emg.round()
    assert not is_refused(emgzoo.load("myo-wrist").predict, counts, RATE)
    assert is_refused(emgzoo.load("myo-wrist").predict, counts / 128, RATE)


def test_rest_is_no_other_unit_to_a_calibration_that_had_none():
    efforts = worn((1, 2, 3, 4))
    mine = emgzoo.finetune(emgzoo.load("metakernel-gesture"), efforts)
    assert not is_refused(mine.predict, worn((0,)).emg / 4, RATE)
    assert is_refused(mine.predict, efforts.emg / 1000, RATE)


def test_a_trained_model_knows_a_rest_that_is_far_below_its_mean(person):
    emg = person.emg * np.where(person.gesture == 0, 0.01, 1)[:, None]
    model = emgzoo.models.TCN(widths=[4])
    model.fit_front_end(emgzoo.data.RecordingsDataModule(replace(person, emg=emg)))
    assert not is_refused(model.predict, emg, person.rate)
    assert is_refused(model.predict, emg / 128, person.rate)


def test_a_knock_and_a_dropout_are_no_other_unit(gesture_model):
    emg = worn(seed=1).emg
    emg[20:50] *= 1000
    emg[600:1400] = 5
    assert not is_refused(gesture_model.predict, emg, RATE)


@given(st.lists(st.integers(1, 200), min_size=1, max_size=8))
def test_short_chunks_are_filtered_as_scipy_filters_the_whole(sizes):
    emg = np.random.default_rng(0).normal(size=(sum(sizes), 3))
    sections = [signal.butter(2, 20, "high", fs=500, output="sos")]
    sections += [signal.tf2sos(*signal.iirnotch(hertz, 30, fs=500)) for hertz in (100, 200)]
    ours = SignalFilter(FrontEnd(mains=100), 500)
    filtered = np.vstack([ours(chunk) for chunk in np.split(emg, np.cumsum(sizes)[:-1])])
    expected = signal.sosfilt(np.vstack(sections), emg - emg[0], axis=0)
    np.testing.assert_allclose(filtered, expected, atol=1e-10)


@pytest.mark.parametrize("person", ["12378", "45612"])
def test_real_strangers_are_refused_only_in_another_unit(real_data, person):
    model = emgzoo.load("myo-wrist")
    archive = real_data / "myo-readings" / f"{person}.tar.bz2"
    rest, flexion, *_ = emgzoo.read_all(archive, session=1)
    for recording, gain in [(rest, 1), *((flexion, g) for g in (1, 1 / 128, 128, 1e-3, 1e3))]:
        emg = gain * recording.emg[: 20 * RATE]
        assert is_refused(model.predict, emg, RATE) == (gain != 1)
