"""Selecting from a Recording, and what can be done with a Prediction."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning, Prediction, Recording
from tests.armband import worn


def counting(samples, **targets):
    """Its one channel holds each sample's own number."""
    return Recording(np.arange(samples, dtype=float), 10, kind="envelope", **targets)


def samples_of(stretches):
    return [stretch.emg[:, 0].astype(int).tolist() for stretch in stretches]


def test_select_gives_each_trial_apart_in_the_order_of_time():
    words = ["rest", "Fist", "fist", "rest", "fist", "rest", "open", "open"]
    recording = counting(8, gesture=words, repetition=[1, 1, 1, 2, 2, 1, 1, 2])
    assert samples_of(recording.select(repetitions=[1])) == [[0, 1, 2], [5, 6]]
    assert samples_of(recording.select([2, 1])) == [[0, 1, 2], [3, 4], [5, 6], [7]]
    assert samples_of(recording.select(gestures="FIST")) == [[1, 2], [4]]
    assert samples_of(recording.select(gestures=[0, "fist"])) == [[0, 1, 2, 3, 4, 5]]
    assert samples_of(recording.select(repetitions=2, gestures=["open"])) == [[7]]
    assert recording[3:].select(repetitions=1)[0].first_sample == 5


@given(st.lists(st.integers(-1, 3), min_size=2, max_size=30))
def test_the_selections_of_all_repetitions_hold_each_labelled_sample_once(labels):
    recording = counting(len(labels), repetition=labels)
    parts = [part for n in set(labels) - {-1} for part in samples_of(recording.select([n]))]
    assert sorted(np.concatenate([[], *parts])) == np.flatnonzero(np.array(labels) >= 0).tolist()


def test_selecting_what_is_not_there():
    with pytest.warns(EmgzooWarning, match="no repetition 7; it has 1, 2"):
        assert samples_of(counting(2, repetition=[1, 2]).select([2, 7])) == [[1]]
    with pytest.raises(EmgzooError, match="no gestures to select from"):
        counting(2).select(gestures=[1])


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical])
def test_words_are_numbered_with_rest_first(container):
    recording = counting(5, gesture=container(["open", "Rest", "", "fist", "open "]))
    assert recording.gesture.tolist() == [2, 0, -1, 1, 2]
    assert recording.gesture_names == {0: "Rest", 1: "fist", 2: "open"}


def test_words_with_gaps_given_ids_and_mistakes():
    assert counting(3, gesture=pd.Series(["a", None, "b"])).gesture.tolist() == [1, -1, 2]
    assert counting(2, gesture=["3", "1"]).gesture.tolist() == [3, 1]
    assert counting(2, gesture=["b", "a"], gesture_names={7: "A", 4: "b"}).gesture.tolist() == [
        4,
        7,
    ]
    with pytest.raises(EmgzooError, match="'c'; add it to gesture_names"):
        counting(2, gesture=["a", "c"], gesture_names={1: "a"})
    with pytest.raises(EmgzooError, match="neither all ids nor all words"):
        counting(2, gesture=["a", 2])


def test_a_word_means_one_gesture_across_recordings_and_comes_back_in_the_prediction():
    words = np.array(["rest", "pinch", "fist"])
    takes = [worn((0, gesture) * 2) for gesture in (1, 2)]
    takes = [Recording(take.emg, take.rate, gesture=words[take.gesture]) for take in takes]
    assert [take.gesture.max() for take in takes] == [1, 1]
    out = emgzoo.finetune(emgzoo.load("metakernel-gesture"), takes).predict(takes[0])
    assert out.gesture_names == {0: "rest", 1: "fist", 2: "pinch"}
    table = out.to_dataframe()
    assert list(table) == [
        "gesture",
        "gesture_name",
        *(f"p(gesture {w})" for w in words[[0, 2, 1]]),
    ]
    assert table["gesture_name"].iloc[-1] == "pinch" and table["p(gesture pinch)"].iloc[-1] > 0.5
    ticks = out.plot(takes[0]).axes[0].get_yticklabels()
    measured = out.plot(takes[0]).axes[0].lines[0].get_ydata()[-1]
    assert ticks[int(measured)].get_text() == "pinch"


def test_a_prediction_keeps_its_names_and_vars_still_gives_only_arrays(calibrated, person):
    out = calibrated.predict(person)
    live = calibrated.stream(person.rate, "torch")
    kept = [out[3:9], out[out.time > 90], out[[1, 0]], live.push(person.emg[:1])]
    for each in (*kept, copy.deepcopy(out), pickle.loads(pickle.dumps(out))):
        assert (each.joint_names[0], each.angle_unit) == ("joint 1", "degrees")
    np.testing.assert_array_equal(out[3:9].angles, out.angles[3:9])
    assert all(value is None or len(value) == len(out) for value in vars(out).values())
    np.testing.assert_array_equal(out.to_dataframe()["joint 2"], out.angles[:, 1])
    assert repr(out[:2]) == "Prediction(2 rows from 0.03 to 0.07 s, 10 angles)"
    with pytest.raises(TypeError, match=r"prediction\.angles"):
        out["angles"]


def test_on_a_recordings_clock_each_row_holds_until_the_next():
    out = Prediction(np.array([0.1, 0.3, 0.5]), gesture=np.array([4, 5, 6]))
    held = out.on_clock_of(counting(7))
    assert held.gesture.tolist() == [4, 4, 4, 5, 5, 6, 6]
    np.testing.assert_allclose(held.time, np.arange(7) / 10)


def test_plots_keep_a_spike_and_take_names_as_text():
    emg = np.zeros((50_000, 2))
    emg[12_345, 1] = 3.0
    figure = Recording(emg, 1000, channel_names=[r"$\nope$", "_b"], source="$x_{$").plot()
    line = figure.axes[0].lines[1]
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(12.345, abs=0.03)
    assert figure._repr_png_().startswith(b"\x89PNG")
