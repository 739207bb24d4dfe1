import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emgzoo
from emgzoo import EmgzooError
from emgzoo.data.simulator import simulate_grid
from emgzoo.recording.prediction import join
from tests.helpers import small_model

RAW = emgzoo.simulate(channels=4, rate=512, kind="raw", movements=3, repetitions=2, trial_seconds=2)
GRID = simulate_grid(grid=(2, 2), rate=512, gestures=3, trial_seconds=1)


def trained(name, recording, **front_end):
    model = small_model(name)
    model = model.fresh(front_end=model.front_end.to_settings() | front_end)
    return emgzoo.finetune(model, recording, steps=15, from_scratch=True)


@pytest.fixture(scope="module")
def models():
    return {
        "average": trained("sbert", RAW, mains=50.0, scaling="whiten"),
        "exponential": trained("smca-transformer", RAW, hop=0.12),
        "vote": trained("mtl-transformer", GRID, vote=0.2, min_confidence=0.3),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine"),
    [("average", "onnx"), ("average", "torch"), ("exponential", "torch"), ("vote", "torch")],
)
@given(cuts=st.lists(st.integers(0, 900), max_size=10))
def test_any_chunking_equals_predict(models, name, engine, cuts):
    model, emg = models[name], (GRID if name == "vote" else RAW).emg[:900]
    if engine == "onnx":
        cuts = cuts[:3]
    live = model.stream(512, engine)
    streamed = join([live.push(chunk) for chunk in np.split(emg, sorted(cuts))])
    for field, expected in vars(model.predict(emg, rate=512)).items():
        if expected is not None:
            np.testing.assert_allclose(getattr(streamed, field), expected, rtol=1e-4, atol=1e-4)


def test_a_refused_chunk_leaves_the_state_whole_and_reset_clears_it(models):
    model, emg = models["average"], RAW.emg[:600]
    live, expected = model.stream(512, "torch"), model.predict(emg, rate=512)
    first = live.push(emg[:333])
    for bad, cause in (
        (emg[:50] * np.nan, "NaN"),
        (emg[:50, :3], "3 channels"),
        (emg[:50].T, "transposed"),
    ):
        with pytest.raises(EmgzooError, match=cause):
            live.push(bad)
    rest = [live.push(sample) for sample in emg[333:]]
    np.testing.assert_allclose(join([first, *rest]).angles, expected.angles, atol=1e-3)
    live.reset()
    np.testing.assert_array_equal(live.push(emg).angles, expected.angles)


def test_state_does_not_grow(models):
    live, sizes = models["average"].stream(512, "torch"), []
    for _ in range(20):
        live.push(RAW.emg[:2048])
        sizes.append(len(pickle.dumps((live._framer, live._history, live._output))))
    assert max(sizes) - min(sizes) < 16


@pytest.mark.parametrize("setting", [{"target_delay": 0.2}, {"smooth_ahead": True}])
def test_a_model_that_looks_ahead_says_why_it_cannot_stream(setting):
    with pytest.raises(EmgzooError, match=f"cannot stream: its {next(iter(setting))}"):
        trained("sbert", RAW, **setting).stream(512)


@pytest.mark.slow
def test_the_graph_follows_the_weights(models):
    model = models["average"].with_smoothing()
    before = model.stream(512).push(RAW.emg[:100]).angles
    model.head.bias.data += 1
    moved = model.stream(512).push(RAW.emg[:100]).angles - before
    np.testing.assert_allclose(moved[0], model.pipeline.targets["angles"].spread, rtol=1e-3)


def test_an_unsure_gesture_is_withheld(models):
    threshold = float(np.median(models["vote"].predict(GRID).gesture_probabilities.max(1)))
    out = models["vote"].with_smoothing(vote=0, min_confidence=threshold).predict(GRID)
    unsure = out.gesture_probabilities.max(1) < threshold
    assert 0 < unsure.sum() < len(out)
    np.testing.assert_array_equal(out.gesture == -1, unsure)


@pytest.mark.parametrize(
    ("name", "emg", "rate", "cause"),
    [
        ("average", RAW.emg[:5], 512, "too short"),
        ("average", RAW.emg.T, 512, "transposed"),
        ("average", RAW.emg[:, :2], 512, "2 channels but the model takes 4"),
        ("average", emgzoo.simulate(channels=4).emg, 100, "is envelope but the model takes raw"),
        ("average", RAW.emg, None, "needs the sampling rate"),
        ("exponential", RAW.emg, 1000, "depend on the rate"),
    ],
)
def test_predict_refuses(models, name, emg, rate, cause):
    with pytest.raises(EmgzooError, match=cause):
        models[name].predict(emg, rate=rate)


def test_predict_refuses_another_unit(models):
    with pytest.raises(emgzoo.EmgzooError, match="same unit"):
        models["average"].predict(RAW.emg * 1e6, rate=512)


@pytest.mark.export
def test_an_export_runs_without_torch(models, tmp_path):
    models["average"].export(tmp_path / "model.onnx")
    assert b"emgzoo/models" not in (tmp_path / "model.onnx").read_bytes()
    np.save(tmp_path / "emg.npy", RAW.emg)
    program = (
        "import sys, numpy as np, emgzoo;"
        "out = emgzoo.load_exported('model.onnx').stream(512).push(np.load('emg.npy'));"
        "np.save('angles.npy', out.angles); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    expected = models["average"].predict(RAW).angles
    np.testing.assert_allclose(np.load(tmp_path / "angles.npy"), expected, atol=1e-2)


def test_without_the_extra_streams_use_torch_and_export_says_what_to_install(
    models, monkeypatch, tmp_path
):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert len(models["vote"].stream(512).push(GRID.emg[:100]))
    with pytest.raises(EmgzooError, match=r'pip install "emgzoo\[onnx\]"'):
        models["vote"].export(tmp_path / "model.onnx")
