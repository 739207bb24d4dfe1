"""With the feature `signal`, a window holds every sample."""

import numpy as np
import pytest

import emgzoo
from emgzoo.data import RecordingsDataModule
from tests.helpers import small_model

pytestmark = pytest.mark.usefixtures("brief_calibration")

RAW = emgzoo.simulate(kind="raw", rate=200, channels=8, movements=2, repetitions=4, trial_seconds=2)
SIGNAL = {"features": ["signal"], "window": 0.2}


def test_a_window_is_the_recorded_samples_and_one_comes_every_step():
    untouched = SIGNAL | {"highpass": None, "mu": None, "scaling": "none"}
    data = RecordingsDataModule(RAW, front_end=untouched)
    windows = next(iter(data.test_dataloader()))["windows"]
    assert data.window_shape == (40, 8, 1)
    emg = data.load_part("test")[0].emg
    np.testing.assert_allclose(windows[4, :, :, 0], emg[:40], rtol=1e-6)
    np.testing.assert_allclose(windows[5, :, :, 0], emg[8:48], rtol=1e-6)


def test_a_step_that_is_a_sampling_interval_stays_as_stated():
    fast = emgzoo.simulate(kind="raw", rate=2000, movements=2, repetitions=2, trial_seconds=1)
    assert RecordingsDataModule(fast, front_end=SIGNAL | {"step": 0.002}).window_shape[0] == 100


@pytest.mark.parametrize("name", ["tcn", "fit", "metakernel"])
def test_a_new_model_is_sized_to_the_samples_and_streams_as_it_predicts(name, tmp_path):
    model = small_model(name, front_end=SIGNAL | {"window": 0.32})
    emgzoo.finetune(model, RAW, steps=1, distil=False).save(tmp_path / "raw.safetensors")
    tuned, short = emgzoo.load(tmp_path / "raw.safetensors"), RAW[:200]
    assert (model.front_end.frames, tuned.front_end.frames) == (8, 64)
    whole, live = tuned.predict(short), tuned.stream(200, "torch")
    pieces = [live.push(chunk).angles for chunk in np.split(short.emg, 5)]
    assert len(whole) == 25
    np.testing.assert_allclose(np.concatenate(pieces), whole.angles, rtol=1e-4)


def test_a_model_that_was_fitted_keeps_the_frames_that_it_has_learnt():
    """As do the files of earlier releases, whose step may be longer than a sample."""
    slow = emgzoo.simulate(rate=50, movements=2, repetitions=4, trial_seconds=2)
    model = small_model("tcn", front_end=SIGNAL)
    model.fit_front_end(RecordingsDataModule(slow))
    assert model.front_end.frames == 10
    model.fit_front_end(RecordingsDataModule(RAW))
    assert emgzoo.finetune(model, RAW, steps=0, distil=False).front_end.frames == 10
