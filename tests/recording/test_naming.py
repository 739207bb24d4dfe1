"""A model meets a recording whose channels, joints, units or gestures have other names."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emgzoo
from emgzoo.errors import EmgzooError
from tests.helpers import calibrating_briefly

pytestmark = pytest.mark.filterwarnings("error::emgzoo.EmgzooWarning")
NUMBERED, MUSCLES = "EMG1 EMG2 EMG3 EMG4", "FDS EDC FCR ECU"
GESTURE = np.repeat([0, 1, 2, 0, 2, 1], 150)


def take(seed, names):
    """Each gesture makes one channel louder, and moves one joint."""
    active = GESTURE[:, None] == [1, 2, 3, 4]
    emg = np.random.default_rng(seed).normal(size=active.shape) * (1 + 9 * active) * [1, 2, 3, 4]
    return emgzoo.Recording(
        emg,
        200,
        angles=50.0 * active[:, :2],
        gesture=np.array(["rest", "fist", "open"])[GESTURE],
        channel_names=names.split(),
        joint_names=["index_mcp", "thumb_mcp"],
        emg_unit="mV",
        angle_unit="degrees",
    )


@calibrating_briefly()
def calibrated(names, model="metakernel"):
    return emgzoo.finetune(emgzoo.load(model), take(0, names), progress=False)


@pytest.fixture(scope="module")
def models():
    return {names: calibrated(names) for names in (NUMBERED, MUSCLES)}


@pytest.mark.parametrize(
    ("known", "names", "order"),
    [
        (NUMBERED, "EMG2 EMG4 EMG1 EMG3b", [1, 3, 0, 2]),
        (NUMBERED, "emg_04 emg_03 emg_02 emg_01", [3, 2, 1, 0]),
        (NUMBERED, "ch2 ch1 ch3 ch4", [1, 0, 2, 3]),
        (NUMBERED, "ch3 ch0 ch1 ch2", [3, 0, 1, 2]),
        (MUSCLES, "right_ECU right_FDS right_EDC right_FCR", [3, 0, 1, 2]),
        (NUMBERED, "ch1 ch2 ch3 ch4", [0, 1, 2, 3]),
        (NUMBERED, "ch1 ch3 ch5 ch7", [0, 1, 2, 3]),
        (NUMBERED, "EMG0 EMG1 EMG2 EMG3", [0, 1, 2, 3]),
        (NUMBERED, "myo1_ch1 myo1_ch2 myo2_ch1 myo2_ch2", [0, 1, 2, 3]),
        (MUSCLES, "FDS EDC flexor extensor", [0, 1, 2, 3]),
    ],
)
def test_channels_go_where_their_names_say(models, known, names, order):
    plain = take(1, known)
    other = replace(plain, emg=plain.emg[:, order], channel_names=names.split())
    assert_allclose(models[known].predict(other).angles, models[known].predict(plain).angles, 1e-4)


@pytest.mark.parametrize(
    ("known", "names"),
    [(NUMBERED, "EMG2 EMG3 EMG4 EMG5"), (MUSCLES, "EDC FDS a b"), (MUSCLES, "EDC_R FDS_R a_R b_R")],
)
def test_names_that_fit_neither_way_are_refused(models, known, names):
    with pytest.raises(EmgzooError, match=r"neither by position.*recording\.channel_names"):
        models[known].predict(take(1, names))


def test_joints_go_by_their_words(models):
    plain = take(1, MUSCLES)
    other = replace(plain, angles=plain.angles[:, ::-1], joint_names=["MCP thumb", "MCP index"])
    assert emgzoo.score(models[MUSCLES], other) == emgzoo.score(models[MUSCLES], plain)


@pytest.mark.parametrize("unit", [{"angle_unit": "sensor counts"}, {"emg_unit": "a.u."}])
def test_a_unit_that_cannot_be_converted_is_refused(models, unit):
    with pytest.raises(EmgzooError, match="cannot be converted"):
        emgzoo.score(models[MUSCLES], replace(take(1, MUSCLES), **unit))


def test_gestures_in_another_language_are_refused_until_they_are_renamed():
    model, words = calibrated(MUSCLES, "metakernel-gesture"), ["rest", "poing", "main ouverte"]
    french = replace(take(1, MUSCLES), gesture=np.array(words)[GESTURE], gesture_names=None)
    with pytest.raises(EmgzooError, match=r"main ouverte.*recording\.gesture_names"):
        emgzoo.score(model, french)
    french.gesture_names = {0: "rest", 1: "open", 2: "fist"}
    assert emgzoo.score(model, french) == emgzoo.score(model, take(1, MUSCLES))


def test_a_checkpoint_on_another_glove_has_an_r_but_no_error(person):
    in_degrees = emgzoo.score(emgzoo.load("tcn"), person[:2000])
    in_counts = emgzoo.score(emgzoo.load("tcn"), replace(person[:2000], angle_unit="sensor counts"))
    assert in_degrees["r"] == in_counts["r"]
    assert "rmse" in in_counts and "rmse" not in in_degrees
