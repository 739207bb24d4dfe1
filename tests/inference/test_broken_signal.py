"""A broken signal moves no hand, in any engine. The faults are simulated."""

import csv
import socket
import time
from dataclasses import replace

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

import emgzoo
from emgzoo.data import simulate_grid
from emgzoo.live.sinks import base, csv as csv_sink
from emgzoo.live.sources.base import Ended
from emgzoo.recording.prediction import join
from tests.armband import RATE, worn
from tests.export.toolchains import as_lines, as_table, built, graph_of, run, write_c
from tests.helpers import ROOT
from tests.live.helpers import Scripted, statuses
from tests.outside import run_graph

FIXTURES = ROOT / "tests" / "fixtures"
FAULTS = ("loose", "hum", "noise", "railed", "dead")
BEFORE, AFTER = worn((0, 3), seed=1, seconds=2).emg, worn((0, 1, 0), seed=2, seconds=2).emg


def broken(fault, rest=None):
    """Three seconds of it."""
    rest = (worn((0,), seed=3).emg if rest is None else rest).astype(float)
    random, seconds = np.random.default_rng(0), np.arange(len(rest))[:, None] / RATE
    noise = random.normal(0, 40, rest.shape)
    return {
        "loose": np.where(np.isin(np.arange(8), (2, 3)), 2 * noise, rest),
        "hum": rest + 60 * np.sin(2 * np.pi * 50 * seconds + random.uniform(0, 6, 8)),
        "noise": noise,
        "railed": 127.0 * np.sign(noise),
        "dead": 0 * rest,
    }[fault]


def interrupted(fault):
    """The fault lasts from 4 to 7 s."""
    return np.vstack([BEFORE, broken(fault), AFTER])


def during(out):
    return out[(out.time > 4.8) & (out.time < 7)]


@pytest.fixture(scope="module")
def angle_model():
    return emgzoo.finetune(emgzoo.load("metakernel"), worn(seconds=2), progress=False)


@pytest.mark.parametrize("fault", FAULTS)
def test_angles_stay_where_they_were_and_then_follow_again(angle_model, fault):
    out = angle_model.predict(emg := interrupted(fault), RATE, kind="raw")
    free = angle_model.with_smoothing(hold_broken=False).predict(emg, RATE, kind="raw")
    held, last_posture = during(out), worn((3,)).angles[0]
    assert not held.ok.any() and not held.confidence.any() and not np.ptp(held.angles, axis=0).any()
    np.testing.assert_allclose(held.angles[0], last_posture, atol=6)
    assert free.ok.all() and np.abs(during(free).angles - held.angles).max() > 1
    good = (out.time < 4) | (out.time > 11)
    assert out.ok[good].all()
    np.testing.assert_array_equal(out.angles[good], free.angles[good])


@pytest.mark.parametrize("fault", FAULTS)
def test_there_is_no_gesture_and_the_force_stays(gesture_model, fault):
    held = during(gesture_model.predict(interrupted(fault), RATE, kind="raw"))
    assert (held.gesture == -1).all() and not held.strengths.any() and not np.ptp(held.force)


def test_a_movement_does_not_hide_a_loose_electrode(gesture_model):
    emg = np.vstack([broken("loose"), broken("loose", worn((4,)).emg)])
    assert not gesture_model.predict(emg, RATE, kind="raw").ok[10:].any()


def test_a_grid_decodes_without_a_loose_electrode_and_holds_for_several():
    grid = simulate_grid(0, grid=(8, 8), rate=RATE, gestures=4, repetitions=2, trial_seconds=2)
    learnt, emg = grid.select(repetitions=[1]), grid.emg[grid.repetition == 2]
    model = emgzoo.finetune(emgzoo.load("metakernel-gesture"), learnt, progress=False)
    good = model.predict(emg, RATE)
    noise = np.random.default_rng(0).normal(0, 100 * emg.std(axis=0).max(), (len(emg), 4))
    emg[:, 27] = noise[:, 0]
    for out in (vars(model.predict(emg, RATE)), run_graph(graph_of(model, RATE), emg)):
        assert out["ok"].all() and np.mean(out["gesture"].ravel() == good.gesture) > 0.9
    emg[:, [5, 27, 40, 58]] = noise
    assert not model.predict(emg, RATE).ok.any()


@pytest.mark.parametrize(
    "changes",
    [{"turn": 2.5}, {"flip": True}, {"gains": 0.4}, {"gains": 3}, {"gestures": (0, 5, 0)}],
)
def test_another_day_or_a_new_movement_is_no_fault(angle_model, gesture_model, changes):
    today = worn(seed=4, seconds=1, **changes)
    assert angle_model.predict(today).ok.all() and gesture_model.predict(today).ok.all()


@pytest.mark.parametrize("fault", ["loose", "dead"])
def test_streams_and_a_whole_decoder_hold_as_predict_does(angle_model, fault):
    model, emg = angle_model.with_smoothing(max_speed=200), interrupted(fault)
    expected, got = model.predict(emg, RATE, kind="raw"), run_graph(graph_of(model, RATE), emg)
    assert np.abs(np.diff(expected.angles, axis=0)).max() <= 200 * 0.04 + 1e-6
    np.testing.assert_array_equal(got["ok"].ravel(), expected.ok)
    np.testing.assert_allclose(got["angles"], expected.angles, atol=0.2)
    expected = angle_model.predict(emg, RATE, kind="raw")
    for live in (angle_model.stream(RATE), angle_model.stream(RATE, "torch")):
        rows = join([live.push(chunk) for chunk in np.array_split(emg, 77)])
        np.testing.assert_array_equal(rows.ok, expected.ok)
        np.testing.assert_allclose(rows.angles, expected.angles, atol=0.2)


def test_myo_wrist_knows_noise_that_is_no_louder_than_a_gesture():
    model, emg = emgzoo.load("myo-wrist"), np.vstack([worn((0,)).emg, broken("noise") / 2.5])
    for out in (model.predict(emg, RATE), model.stream(RATE).push(emg)):
        assert out.ok[:60].all() and (out.gesture[80:] == -1).all()


@pytest.mark.parametrize(
    "name",
    [
        *("calibrated-v1.safetensors", "free-hand-v3.safetensors"),
        *("export-v3.onnx", "export-v4.onnx", "whole-decoder-v1.onnx", "whole-decoder-v2.onnx"),
    ],
)
def test_what_was_stored_holds_too(name):
    model = (emgzoo.load_exported if name.endswith("onnx") else emgzoo.load)(FIXTURES / name)
    good = emgzoo.simulate(channels=3, joints=2).emg[:200]
    loud = 3 * good.max() * np.random.default_rng(0).uniform(1, 1.2, (200, 3))
    out = model.stream(100).push(np.vstack([good, loud]))
    held = out[out.time > 3]
    assert out.ok[out.time < 2].all() and not held.ok.any()
    assert (held.gesture == -1).all() if held.angles is None else not np.ptp(held.angles[:, 0])


def test_a_railed_first_sample_is_forgotten(angle_model):
    emg = 1.001 * np.vstack([BEFORE, AFTER]).astype(float)
    expected = angle_model.predict(emg, RATE).angles[-100:]
    emg[0] = 2**23 - 1
    whole = run_graph(graph_of(angle_model, RATE), emg)["angles"]
    for angles in (angle_model.stream(RATE).push(emg).angles, whole):
        np.testing.assert_allclose(angles[-100:], expected, atol=0.02)


@pytest.mark.export
def test_the_c_holds_and_forgets_a_railed_first_sample(angle_model, tmp_path):
    emg = np.vstack([AFTER, interrupted("loose")])
    expected = angle_model.predict(emg, RATE)
    emg[0] = 2**23 - 1
    write_c(graph_of(angle_model, RATE), tmp_path)
    table = as_table(run(built(tmp_path), input=as_lines(emg)))
    assert not expected.ok.all()
    np.testing.assert_allclose(table[150:, 1:3], expected.angles[150:], atol=0.2)


def test_score_judges_the_size_of_all_that_it_is_given(angle_model):
    good, faint = worn(seed=1, seconds=1), worn(seed=2, seconds=0.3, gains=1 / 128)
    assert emgzoo.score(angle_model, [good, faint])["r"] > 0.5
    assert np.isfinite(emgzoo.score(angle_model, good, snr_db=-10)["r"])
    for gain in (1 / 128, 1000):
        wrong = replace(good, emg=gain * good.emg)
        with pytest.raises(emgzoo.EmgzooError, match="same unit"):
            emgzoo.score(angle_model, wrong)
        assert "r" in emgzoo.score(angle_model.with_smoothing(hold_broken=False), wrong)


def test_sinks_say_that_it_is_not_ok(angle_model, tmp_path):
    source, updates = Scripted(8, RATE), []
    for item in (interrupted("dead"), Ended()):
        source.put(item)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(30)
        sinks = [updates.append, tmp_path / "out.csv", f"osc:{listener.getsockname()[1]}"]
        with emgzoo.run_live(angle_model, source, sinks, page=False, stall_after=99) as live:
            assert live.wait(60)
        heard = []
        while ("/emgzoo/status", ["ended"]) not in heard:
            message = OscMessage(listener.recv(4096))
            heard.append((message.address, message.params))
    assert statuses(updates) == ["ok", "broken", "ok", "ended"]
    with (tmp_path / "out.csv").open() as file:
        said = [row["ok"] == "1" for row in csv.DictReader(file)]
    assert said == angle_model.predict(interrupted("dead"), RATE).ok.tolist()
    assert ("/emgzoo/status", ["broken"]) in heard
    newest = [pytest.approx(update.prediction.angles[-1].tolist()) for update in updates[:3]]
    assert [values for address, values in heard if address == "/emgzoo/angles"] == newest


def test_a_slow_reader_loses_no_row_of_a_piped_file(calibrated, person, command, monkeypatch):
    send = csv_sink.PredictCsv.send
    monkeypatch.setattr(base, "_MOST_WAITING", 2)
    monkeypatch.setattr("emgzoo.live.sources.lines._READ_BYTES", 1024)
    monkeypatch.setattr(csv_sink.PredictCsv, "send", lambda *given: time.sleep(0.1) or send(*given))
    calibrated.save("me.safetensors")
    lines = as_lines(person.emg[:200]).encode()
    status, out, _ = command("predict", "me.safetensors", "--live", "--rate", 100, stdin=lines)
    assert status == 0 and len(out.splitlines()) == 1 + 50
