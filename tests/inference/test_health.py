import numpy as np
import pytest
from hypothesis import given, strategies as st

import emgzoo
from emgzoo.recording.prediction import join
from tests.armband import RATE, worn
from tests.helpers import ROOT

SIGNAL = worn(seed=5, seconds=2)


@pytest.mark.parametrize(
    ("value", "state"), [(np.nan, "missing"), (np.inf, "missing"), (0, "dead")]
)
def test_a_lost_channel_is_ridden_out_reported_and_forgotten(gesture_model, value, state):
    live, emg = gesture_model.stream(RATE, "torch"), SIGNAL.emg.copy()
    emg[200:, 6] = value
    out, whole = live.push(emg), gesture_model.predict(SIGNAL)
    assert np.isfinite(out.gesture_probabilities).all()
    assert np.mean(out.gesture == whole.gesture) > 0.9
    assert live.health == ("ok",) * 6 + (state, "ok")
    again = live.push(SIGNAL.emg)
    assert live.health == ("ok",) * 8
    np.testing.assert_allclose(again.force[20:], whole.force[20:], atol=1e-3)


def test_clipping_and_mains_are_reported(gesture_model):
    live, emg = gesture_model.stream(RATE, "torch"), worn((1,)).emg
    emg[:, 0] = emg[:, 0].clip(-30, 30)
    emg[:, 4] += 20 * np.sin(2 * np.pi * 50 * np.arange(len(emg)) / RATE + 0.4)
    live.push(emg)
    assert live.health == ("clipped", "ok", "ok", "ok", "mains", "ok", "ok", "ok")


@given(cuts=st.lists(st.integers(0, 500), max_size=8), start=st.integers(0, 400))
def test_chunking_does_not_change_how_a_gap_is_bridged(gesture_model, cuts, start):
    emg = SIGNAL.emg[300:800].copy()
    emg[start : start + 30, 1] = np.nan
    whole, live = (gesture_model.stream(RATE, "torch") for _ in range(2))
    parts = join([live.push(chunk) for chunk in np.split(emg, sorted(cuts))])
    np.testing.assert_allclose(parts.force, whole.push(emg).force, atol=1e-4)


def test_a_version_1_export_rides_out_a_lost_channel_too():
    live = emgzoo.load_exported(ROOT / "tests" / "fixtures" / "export-v1.onnx").stream(100)
    emg = emgzoo.simulate(channels=3).emg[:300]
    emg[100:, 1] = np.nan
    assert np.isfinite(live.push(emg).angles).all() and live.health[1] == "missing"


@pytest.mark.parametrize(("size", "state"), [(0.05, "dead"), (300, "noisy")])
def test_a_channel_that_turns_to_noise_is_reported_within_a_second(gesture_model, size, state):
    live, rest = gesture_model.stream(RATE, "torch"), worn((0,), seconds=1).emg
    live.push(SIGNAL.emg)
    rest[:, 2] = size * np.random.default_rng(0).normal(size=RATE)
    live.push(rest)
    assert live.health == ("ok", "ok", state) + ("ok",) * 5
    live.push(worn((0,), seconds=1.5).emg)
    assert live.health == ("ok",) * 8
