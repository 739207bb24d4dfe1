import copy
import pickle

import numpy as np
import pytest

import emgzoo
from tests.armband import RATE, worn
from tests.helpers import ROOT

COPIERS = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize(("engine", "adapt"), [("torch", False), ("onnx", False), ("onnx", True)])
def test_a_copy_of_a_stream_goes_on_by_itself(gesture_model, copier, engine, adapt):
    live = gesture_model.stream(RATE, engine, adapt=adapt)
    live.push(worn(seed=1, turn=2).emg[:-3])  # which starts an adaptation
    twin, emg = copier(live), worn(seed=2, turn=2, seconds=2).emg
    ours, theirs = live.push(emg), twin.push(emg)
    np.testing.assert_array_equal(theirs.time, ours.time)
    np.testing.assert_array_equal(theirs.force, ours.force)
    if adapt:
        twin.wait()
        assert twin.findings[0] == "The armband is turned by 2 electrodes."


@pytest.mark.parametrize("copier", COPIERS)
def test_an_export_can_be_copied(copier):
    exported = emgzoo.load_exported(ROOT / "tests" / "fixtures" / "export-v1.onnx")
    signal = emgzoo.simulate(channels=3)[:300]
    expected = exported.predict(signal).angles
    np.testing.assert_array_equal(copier(exported).predict(signal).angles, expected)
    np.testing.assert_allclose(copier(exported.stream(100)).push(signal.emg).angles, expected)
