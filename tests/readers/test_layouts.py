"""What the layout writers save, the readers give back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emgzoo
from emgzoo.errors import EmgzooError
from emgzoo.readers.datasets.ninapro import DATABASES
from tests import layouts


def session(noise, channels, rate, hold=300, **targets):
    """Two repetitions of gestures 1 and 2, with rest on both sides of each."""
    gesture = np.repeat([0, 1, 0, 0, 2, 0] * 2, hold)
    samples = len(gesture)
    arrays = {name: np.tile(row, (samples, 1)) for name, row in targets.items()}
    repetition = np.repeat([1, 2], samples // 2)
    emg = noise(samples, channels)
    return emgzoo.Recording(emg, rate, gesture=gesture, repetition=repetition, **arrays)


@pytest.mark.parametrize("database", sorted(set(DATABASES) - {6}))
def test_ninapro(tmp_path, noise, database):
    layout = DATABASES[database]
    written = session(noise, layout.channels, layout.rate, 20, angles=np.arange(10.0))
    recording = emgzoo.read(layouts.write_ninapro(written, tmp_path, database=database, subject=3))
    assert recording.rate == written.rate
    for name in ("emg", "gesture", "repetition", "angles")[: 3 + (database != 4)]:
        assert_array_equal(getattr(recording, name), getattr(written, name))


def test_a_recording_that_does_not_fit_is_refused(tmp_path, noise):
    with pytest.raises(EmgzooError, match="DB1 has 10 channels at 100 Hz"):
        layouts.write_ninapro(session(noise, 8, 100), tmp_path, database=1, subject=1)


def test_contraction_intensity(tmp_path, noise):
    written = session(noise, 8, 1000, 50, force_level=[2])
    layouts.write_contraction_intensity([written], tmp_path, 5)
    last = emgzoo.read_all(tmp_path)[-1]
    assert last.source == "S5_60P_C3_R2.csv"
    assert_array_equal(last.emg, written.emg[500:550])


def test_capgmyo(tmp_path, noise):
    written = session(noise, 128, 1000)
    assert len(layouts.write_capgmyo([written], tmp_path, 5)) == 4
    assert_array_equal(emgzoo.read_all(tmp_path)[0].emg, written.emg[300:600])


def test_flexemg(tmp_path, noise):
    written = session(noise, 64, 1000)
    layouts.write_flexemg([written], tmp_path, 5)
    first, _ = emgzoo.read_all(tmp_path)
    held = first.emg[first.gesture == 2]
    assert_allclose(held - held[0], written.emg[1260:1440] - written.emg[1260], atol=1e-3)


def test_hyser(tmp_path, noise):
    pytest.importorskip("wfdb")
    written = session(noise, 256, 2048, force=[0.5])[:900]
    layouts.write_hyser([written], tmp_path, 5)
    recording = emgzoo.read(tmp_path)
    assert_allclose(recording.emg, written.emg[300:600], atol=1e-3)
    assert_allclose(recording.force, np.full((300, 5), 0.5))
