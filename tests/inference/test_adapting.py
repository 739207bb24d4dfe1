import pickle
import threading

import numpy as np
import pytest

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.recording.prediction import join
from tests.armband import RATE, worn


def play(live, recording):
    """A second at a time. Waiting stands in for the time that real signal takes to arrive."""
    parts = []
    for chunk in np.array_split(recording.emg, round(recording.seconds)):
        parts.append(live.push(chunk))
        live.wait()
    return join(parts)


def share_right(live, **disturbance):
    out = live.push(worn(seed=9, seconds=1, **disturbance).emg)
    return np.mean(out.gesture.reshape(5, -1)[:, 6:] == np.arange(5)[:, None])


def test_it_follows_a_turn_and_can_go_back(gesture_model, tmp_path):
    live = gesture_model.stream(RATE, adapt=True)
    assert share_right(live, turn=2) < 0.7 and live.findings == []
    play(live, worn((2, 0, 4, 1, 3) * 2, seed=1, turn=2))
    assert share_right(live, turn=2) > 0.97
    assert live.findings[0] == "The armband is turned by 2 electrodes."
    live.model.save(tmp_path / "today.safetensors")
    live.revert()
    assert live.model is gesture_model and share_right(live) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("gesture", [0, 3])
def test_ten_minutes_of_one_thing_change_nothing_and_take_no_memory(gesture_model, gesture):
    live, sizes = gesture_model.stream(RATE, "torch", adapt=True), []
    for seed in range(10):
        live.push(worn((gesture,) * 20, seed=seed).emg)
        live.wait()
        sizes.append(len(pickle.dumps((live._kept, live._monitor, live._framer))))
    assert live.model is gesture_model and max(sizes) - min(sizes) < 16


@pytest.mark.slow
def test_what_was_found_outlasts_a_long_rest(gesture_model):
    live = gesture_model.stream(RATE, "torch", adapt=True)
    play(live, worn((2, 0, 4, 1, 3) * 2, seed=1, turn=-1))
    for seed in range(10):
        live.push(worn((0,), seed=seed, seconds=60, turn=-1).emg)
        live.wait()
    assert share_right(live, turn=-1) > 0.97


def test_angles_follow_a_turn_on_the_onnx_engine():
    movements = (0, 1, 0, 2, 0, 3, 0, 4)
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(movements * 2, seconds=2))
    live = mine.stream(RATE, "onnx", adapt=True)
    play(live, worn(movements * 2, seed=1, seconds=2, turn=1))
    test = worn(movements, seed=2, seconds=2, turn=1)
    assert np.corrcoef(live.push(test.emg).angles[:, 0], test.angles[7::8, 0])[0, 1] > 0.9


def test_decoding_goes_on_while_it_adapts_and_after_it_fails(gesture_model):
    live, release = gesture_model.stream(RATE, adapt=True), threading.Event()

    def stuck(frames):
        release.wait(60)
        raise ValueError("no solution")

    live._adapted, recording = stuck, worn(seed=1)
    out = join([live.push(chunk) for chunk in np.array_split(recording.emg, 15)])
    np.testing.assert_array_equal(out.gesture, gesture_model.predict(recording).gesture)
    release.set()
    with pytest.warns(EmgzooWarning, match="could not adapt.*no solution"):
        live.wait()
    assert share_right(live) > 0.97


def test_a_model_without_a_calibration_cannot_adapt_live():
    with pytest.raises(EmgzooError, match="calibrate it again"):
        emgzoo.load("fit", uncalibrated=True).stream(100, adapt=True)


def assert_agrees_with_its_model(live, recording):
    """Once the window holds only this recording, and before the stream adapts again."""
    model, settled = live.model, slice(110, None)
    out, expected = live.push(recording.emg)[settled], model.predict(recording)[settled]
    assert len(out) and out._arrays().keys() == expected._arrays().keys()
    for name, values in expected._arrays().items():
        if name != "time":
            np.testing.assert_allclose(getattr(out, name), values, 1e-3, 2e-3, err_msg=name)


def test_it_agrees_with_its_model_on_gesture_force_and_level():
    restful = worn((0, 0, 0, 1, 2, 3, 4) * 12)
    restful.force_level = restful.gesture // 2
    live = emgzoo.finetune(emgzoo.load("metakernel-gesture"), restful).stream(200, adapt=True)
    scale = live.model.pipeline.targets["force"]
    live.push(worn((0, 1, 2, 3, 4), seed=1, turn=2).emg)
    live.wait()
    assert live.model.pipeline.targets["force"] != scale
    assert live.model.pipeline.targets.keys() == {"gesture", "force", "force_level"}
    assert_agrees_with_its_model(live, worn((4, 1), seed=2, turn=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [("metakernel", {}), ("metakernel-gesture", {}), ("tcn", {"steps": 5})]
)
@pytest.mark.usefixtures("brief_calibration")
def test_it_agrees_with_its_model_as_a_channel_dies_and_comes_back(name, options):
    movements, alive = (0, 1, 0, 2, 0, 3, 0, 4), np.arange(8) != 3
    mine = emgzoo.finetune(emgzoo.load(name), worn(movements * 2, seconds=2), **options)
    live = mine.stream(RATE, "torch", adapt=True)
    live.push(worn(movements * 3, seed=1, seconds=2.5, turn=1, gains=alive).emg)
    live.wait()
    assert live.health[3] == "dead" and live.model.pipeline.channels_off[3]
    assert_agrees_with_its_model(live, worn((4, 1), seed=2, turn=1, gains=alive))
    play(live, worn((0,), seed=3, seconds=2, turn=1))
    assert live.health[3] == "ok" and not live.model.pipeline.channels_off.any()
    assert "The armband is turned by 1 electrode." in live.findings
    assert not any("dead" in finding for finding in live.findings)
    assert_agrees_with_its_model(live, worn((2, 3), seed=4, turn=1))
    play(live, worn(movements, seed=5, seconds=2, turn=1))
    assert live.health[3] == "ok"
