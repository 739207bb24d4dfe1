"""The one graph gives what `predict` gives, when it is run as another program would run it."""

import json
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from hypothesis import given, settings, strategies as st

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.dsp.features import FEATURES
from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Equipment, Pipeline
from emgzoo.export.graphs.front_end import step_frames, without_offset
from emgzoo.export.graphs.operators import OPERATORS
from emgzoo.export.graphs.state import State
from emgzoo.export.graphs.values import Graph
from emgzoo.inference.whole_stream import WatchedStream
from emgzoo.recording.prediction import join
from tests.armband import RATE, worn
from tests.helpers import ROOT, small_model
from tests.outside import assert_alike, run_graph

LATER = worn(seed=1, seconds=1)


def exported(model, folder, rate=RATE):
    assert model.export(folder / "me.onnx", rate=rate) < 1e-4
    return folder / "me.onnx"


@pytest.fixture(scope="module")
def angle_model():
    return emgzoo.finetune(emgzoo.load("metakernel"), worn(seconds=1), progress=False)


@pytest.mark.parametrize(
    ("rate", "kind", "changes"),
    [
        (200, "raw", {}),
        (2000, "raw", {"mains": 50, "lowpass": 500, "step": 0.0125, "hop": 0.025}),
        (1000, "raw", {"highpass": None, "lowpass": 300, "span": 0.01}),
        (100, "envelope", {"step": 0.025, "hop": 0.05, "span": 0.25}),
    ],
)
def test_every_feature_is_that_of_numpy(rate, kind, changes):
    # "signal" brings a low-pass, which at a long step would leave the others nothing to show.
    features = tuple(name for name in FEATURES if name != "signal" or "step" in changes)
    front_end = FrontEnd(features=features, spectrum_band=(0, 300), **changes)
    emg = np.random.default_rng(0).standard_normal((rate, 5)) * np.linspace(1, 9, rate)[:, None]
    emg = (1e-5 * (emg + 30 if kind == "raw" else np.abs(emg))).astype(np.float32)
    emg[:, 2] = emg[0, 2] * (kind == "envelope" or bool(front_end.highpass))  # a flat channel
    graph, samples = Graph(), round(front_end.hop_seconds * rate)
    given, state = graph.input("emg", (samples, 5)), State(graph)
    pipeline = Pipeline(front_end, Equipment(5, rate, kind), None, {})
    frames = step_frames(without_offset(given, pipeline, state), pipeline, rate, state)
    proto = graph.finish({"next_state": state.finish(), "frames": frames})
    got, (expected, _) = (
        run_graph(proto.SerializeToString(), emg)["frames"],
        to_frames(emg, front_end, rate, kind),
    )
    errors = np.abs(got - expected).max(axis=(0, 1)) / (np.abs(expected).max(axis=(0, 1)) + 1e-30)
    assert not set(front_end.feature_names[errors > 1e-3])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"smoother": "markov", "vote": 0.2},
        {"smoother": "moving-average", "min_confidence": 0.9},
        {"smoother": "exponential", "min_confidence": 0.9, "vote": 0.3},
        {"limits": "calibrated", "dead_band": 0.1, "max_speed": 0.5, "servo": [2500, 500]},
    ],
)
def test_every_smoother_and_limit(gesture_model, changes, tmp_path):
    model = gesture_model.with_smoothing(**changes)
    expected = model.predict(LATER)
    assert ("min_confidence" in changes) == (-1 in expected.gesture)
    assert_alike(run_graph(exported(model, tmp_path), LATER.emg), expected, 1e-4)


def test_its_inputs_outputs_and_operators(angle_model, tmp_path):
    proto = onnx.load(file := exported(angle_model, tmp_path))
    onnx.checker.check_model(proto, True)
    assert [(each.domain, each.version) for each in proto.opset_import] == [("", 15)]
    assert not {"Loop", "Scan", "If"} & {node.op_type for node in proto.graph.node}
    session = onnxruntime.InferenceSession(file)
    (emg, state), outputs = session.get_inputs(), session.get_outputs()
    assert (emg.name, emg.shape, state.name, state.type) == (
        "emg",
        [8, 8],
        "state",
        "tensor(float)",
    )
    assert {each.name for each in outputs} == {"next_state", "time", "angles", "confidence", "ok"}
    assert json.loads(session.get_modelmeta().custom_metadata_map["emgzoo"])["rate"] == RATE


def test_a_turned_armband_and_a_known_dead_channel(angle_model, tmp_path):
    today = worn(seed=2, turn=2)
    today.emg[:, 5] = 0
    adapted = emgzoo.adapt(angle_model, replace(today, angles=None, gesture=None, force=None))
    assert adapted.pipeline.realignment and adapted.pipeline.channels_off.any()
    assert_alike(run_graph(exported(adapted, tmp_path), today.emg), adapted.predict(today), 1e-4)


def test_a_corrupt_sample_does_not_stay_in_the_state(angle_model, tmp_path):
    emg = worn(seed=1, seconds=2).emg
    spoilt = emg.copy()
    spoilt[0, 1], spoilt[20], spoilt[30, 3] = np.nan, np.inf, 1e36
    clean, got = (run_graph(exported(angle_model, tmp_path), x)["angles"] for x in (emg, spoilt))
    assert np.isfinite(got).all()
    np.testing.assert_allclose(got[-50:], clean[-50:], atol=1e-2)


def test_a_step_that_is_no_whole_number_of_samples(angle_model, tmp_path):
    with pytest.warns(EmgzooWarning, match=r"is 8\.2 samples.*takes 8.*0\.03902 s apart"):
        file = exported(angle_model, tmp_path, 205)
    times = emgzoo.load_exported(file).predict(LATER.emg, 205).time
    np.testing.assert_allclose(times, np.arange(7, len(LATER), 8) / 205)
    np.testing.assert_allclose(run_graph(file, LATER.emg)["time"], times, atol=1e-5)


@pytest.mark.usefixtures("brief_calibration")
def test_what_cannot_be_exported_whole(gesture_model, tmp_path):
    class Sorts(emgzoo.models.TCN):
        def encode(self, windows):
            return super().encode(windows).sort().values

    def calibrated(model):
        return emgzoo.finetune(model, LATER, steps=0, distil=False, progress=False)

    for model, rate, cause in (
        (gesture_model, 1000, "depend on the rate"),
        (gesture_model, -1, "rate"),
        (emgzoo.load("metakernel"), RATE, "not calibrated"),
        (calibrated(small_model("tcn", front_end={"target_delay": 0.2})), RATE, "cannot stream"),
        (calibrated(small_model("tcn")), 12, r"0\.48 samples.*too far"),
        (calibrated(Sorts(widths=[4])), RATE, "Sorts uses the operator sort.*without rate"),
    ):
        with pytest.raises(EmgzooError, match=cause):
            model.export(tmp_path / "me.onnx", rate=rate)
    assert not list(tmp_path.iterdir())


def test_a_graph_that_is_wrong_is_not_written(angle_model, tmp_path, monkeypatch):
    monkeypatch.setattr("emgzoo.export.graphs.front_end._filtered", lambda emg, *_: emg + 9)
    with pytest.raises(EmgzooError, match="differs from predict"):
        angle_model.export(tmp_path / "me.onnx", rate=RATE)


def test_nor_is_one_whose_wrong_network_a_held_output_hides(angle_model, tmp_path, monkeypatch):
    monkeypatch.setitem(OPERATORS, "log", OPERATORS["neg"])  # which only the angles pass through
    with pytest.raises(EmgzooError, match="differs from predict"):
        angle_model.with_smoothing(limits=[0, 0]).export(tmp_path / "me.onnx", rate=RATE)


def test_python_opens_it(gesture_model, tmp_path, command):
    opened = emgzoo.load_exported(file := exported(gesture_model, tmp_path))
    live = opened.stream(RATE)
    rows = join([live.push(chunk) for chunk in np.array_split(LATER.emg, 137)])
    assert_alike(rows._arrays(), gesture_model.predict(LATER), 1e-4)
    assert rows.gesture_names == gesture_model.predict(LATER).gesture_names
    assert emgzoo.score(opened, LATER)["accuracy"] == emgzoo.score(gesture_model, LATER)["accuracy"]
    with pytest.raises(EmgzooError, match="times the size"):
        opened.predict(1000 * LATER.emg, RATE)
    with pytest.raises(EmgzooError, match="part of its graph"):
        opened.with_smoothing(vote=0.2)
    assert "emg of 10 x 8, state of" in command("inspect", file)[1]


def test_it_refuses_another_rate(angle_model, tmp_path):
    with pytest.raises(EmgzooError, match=r"at 400 Hz.*exported for 200 Hz"):
        emgzoo.load_exported(exported(angle_model, tmp_path)).predict(LATER.emg, 400)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_opens(version):
    file = ROOT / f"tests/fixtures/whole-decoder-v{version}.onnx"
    stored = json.loads(file.with_suffix(".json").read_text())
    signal = emgzoo.simulate(channels=3, joints=2)[:200]
    got = emgzoo.load_exported(file).predict(signal)
    np.testing.assert_allclose(got.servo[::10], stored["servo"], atol=0.01)


@pytest.fixture(scope="module")
def two_streams(gesture_model):
    return gesture_model.stream(RATE), gesture_model.stream(RATE, "torch")


@settings(max_examples=10)
@given(st.integers(0, 2**16))
def test_a_stream_on_one_graph_meets_trouble_as_numpy_does(two_streams, seed):
    random, emg = np.random.default_rng(seed), LATER.emg[:600] + 1e6
    emg[random.integers(600, size=3), random.integers(8, size=3)] = np.nan
    emg[200:400, (dead := random.integers(8))] = 1e6
    emg[:, dead] = np.nan_to_num(emg[:, dead], nan=1e6)
    chunks, gaps = (
        np.split(emg, np.sort(random.integers(600, size=12))),
        random.choice([0, 0, 7, 90], 13),
    )
    assert isinstance(two_streams[0], WatchedStream)
    rows, healths = [], []
    for live in two_streams:
        live.reset()
        steps = [
            (live.push(c), live.health, live.skip(int(g)))
            for c, g in zip(chunks, gaps, strict=True)
        ]
        rows.append(join([part for step in steps for part in step[::2]]))
        healths.append([step[1] for step in steps])
    assert healths[0] == healths[1]
    assert_alike(
        rows[0]._arrays(), rows[1], 1e-2
    )  # neighbours correlate with a dying channel's rounding


def test_a_hook_is_part_of_the_graph(tmp_path):
    model = emgzoo.finetune(small_model("tcn"), LATER, steps=0, distil=False, progress=False)
    model.register_forward_hook(lambda _, __, out: torch.tanh(out))
    assert_alike(run_graph(exported(model, tmp_path), LATER.emg), model.predict(LATER), 1e-4)


@pytest.mark.usefixtures("brief_calibration")
def test_rate_means_the_whole_decoder_and_int8_is_never_ignored(command, tmp_path):
    model = small_model("tcn", front_end={"target_delay": 0.2})
    emgzoo.finetune(model, LATER, steps=0, distil=False).save("ahead.safetensors")
    LATER.save("test.h5")
    for flags, cause in (
        (["--rate", RATE, "--test", "test.h5"], "cannot stream"),
        (["--rate", RATE, "--test", "test.h5", "--int8"], "leave out --int8, or --rate"),
        (["--max-size", "1M", "--int8"], "leave out --int8, or --max-size"),
    ):
        status, _, error = command("export", "ahead.safetensors", *flags)
        assert status == 2 and cause in error
    assert not list(tmp_path.glob("*.onnx"))
