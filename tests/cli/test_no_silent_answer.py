"""Names are matched, splits are honest, and reports say what was done."""

import contextlib
import csv
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import emgzoo
from emgzoo.cli.main import main
from emgzoo.data import RecordingsDataModule
from emgzoo.errors import EmgzooWarning
from emgzoo.evaluation.holdout import hold_out
from emgzoo.export import network as export
from tests.helpers import write_yaml

pytestmark = pytest.mark.usefixtures("brief_calibration")

MUSCLES = ["FDS", "EDC", "FCR", "ECU"]
WORDS = ["rest", "flex", "extend", "open"]


def write(name, words=WORDS, order=(0, 1, 2, 3), unit="mV", seed=0, seconds=None, names=MUSCLES):
    """Each gesture but rest makes one muscle ten times louder."""
    label = np.repeat(words, 200 * np.array(seconds or [2] * len(words)))
    loud = 1 + 9 * (label[:, None] == np.array([*WORDS[1:], ""]))
    emg = np.random.default_rng(seed).normal(size=loud.shape) * loud * {"mV": 1, "uV": 1e3}[unit]
    rows = [["time", *(f"{names[i]} ({unit})" for i in order), "gesture"]]
    rows += [[i / 200, *row[list(order)], label[i]] for i, row in enumerate(emg)]
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


@pytest.fixture(scope="module")
def mondays_files(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("monday")):
        line = f"finetune metakernel-gesture {write('monday.csv')} --test-share 0"
        assert main([*line.split(), "--out", "me.safetensors"]) == 0
    return folder


@pytest.fixture
def monday(mondays_files, command):
    shutil.copytree(mondays_files, ".", dirs_exist_ok=True)
    return emgzoo.load("me.safetensors")


@pytest.mark.parametrize("changes", [{"order": (3, 2, 1, 0)}, {"unit": "uV"}])
def test_order_and_unit_change_nothing(monday, command, changes):
    plain, changed = write("a.csv", seed=1), write("b.csv", seed=1, **changes)
    scores = [
        command("score", "me.safetensors", file)[1].split("Method")[1] for file in (plain, changed)
    ]
    assert scores[0] == scores[1]
    one, other = (monday.predict(emgzoo.read(file)) for file in (plain, changed))
    assert_allclose(one.gesture_probabilities, other.gesture_probabilities, atol=1e-4)


def test_a_file_that_lacks_a_gesture_keeps_the_ids(monday, command):
    recording = emgzoo.read(write("b.csv", ["rest", "flex", "open"], seed=1))
    assert emgzoo.score(monday, recording)["accuracy"] > 0.9
    assert "not scored: gesture extend" in command("score", "me.safetensors", "b.csv")[1]
    with pytest.warns(EmgzooWarning, match="replaces that calibration"):
        again = emgzoo.finetune(monday, recording).pipeline.targets["gesture"]
    assert (again.ids, again.names) == ([0, 2, 3], ["rest", "flex", "open"])


def test_a_gesture_that_the_model_lacks_counts_as_wrong(command):
    model = emgzoo.finetune(
        emgzoo.load("metakernel-gesture"), emgzoo.read(write("a.csv", WORDS[:3]))
    )
    scores = emgzoo.score(model, emgzoo.read(write("b.csv", ["flex", "open"], seed=1)))
    assert scores["accuracy"] == pytest.approx(0.5, abs=0.03)


def test_other_names_throughout_go_by_position(monday):
    with warnings.catch_warnings(action="error", category=EmgzooWarning):
        scores = emgzoo.score(monday, emgzoo.read(write("b.csv", seed=1, names="abcd")))
    assert scores["accuracy"] > 0.9


def test_files_agree_in_calibration_and_in_a_datamodule(command):
    Path("lab").mkdir()
    write("lab/a.csv", WORDS[:2] * 2)
    write("lab/b.csv", WORDS, (2, 0, 3, 1), "uV", seed=1)
    model = emgzoo.load("metakernel-gesture")
    tuned = emgzoo.finetune(model, [emgzoo.read("lab/a.csv"), emgzoo.read("lab/b.csv")])
    assert emgzoo.score(tuned, emgzoo.read(write("c.csv", seed=2)))["accuracy"] > 0.9
    data = RecordingsDataModule("lab")
    model.fit_front_end(data)
    table = data.table("train")
    flex = table.frames[table.targets["gesture"] == 2][:, :, 0]
    assert np.mean(flex.argmax(axis=1) == 0) > 0.9
    assert flex.max() < 100


def test_joints_are_matched_by_name_and_unit(person):
    named = replace(
        person[:2400], joint_names=tuple("abcdefghij"), channel_names=tuple("klmnopqrst")
    )
    other = replace(
        named,
        emg=named.emg[:, ::-1],
        channel_names=named.channel_names[::-1],
        angles=np.radians(named.angles[:, ::-1]),
        joint_names=named.joint_names[::-1],
        angle_unit="radians",
    )
    with warnings.catch_warnings(action="ignore"):
        model = emgzoo.finetune(emgzoo.load("tcn"), named, steps=0, distil=False)
        ours, theirs = (emgzoo.score(model, each, allow_seen=True) for each in (named, other))
        assert theirs == pytest.approx(ours)
        again = emgzoo.finetune(model, other, steps=0, distil=False)
    first, second = (m.blocks[0].first.weight.view(-1, m.patch, 10, 3) for m in (model, again))
    assert_array_equal(first.detach().flip(2), second.detach())


def test_a_header_on_standard_input_is_matched_too(monday, command):
    outputs = []
    for changes in ({}, {"order": (3, 1, 2, 0)}):
        lines = Path(write("b.csv", seed=1, **changes)).read_text().splitlines()[::4]
        content = "\n".join(",".join(line.split(",")[1:5]) for line in lines).encode()
        line = ["predict", "me.safetensors", "--live", "--rate", 200, "--engine", "torch"]
        outputs.append(command(*line, stdin=content)[1])
    assert outputs[0] == outputs[1] != ""


def test_each_gesture_made_once_is_in_both_parts(command):
    words = ["flex", "rest", "extend", "rest", "open", "rest"]
    recording = emgzoo.read(write("a.csv", words, seconds=[3, 5] * 3))
    coverage = hold_out([recording]).coverage(4)
    assert coverage.trained == coverage.tested == {0, 1, 2, 3}
    data = RecordingsDataModule("a.csv")
    assert {int(i) for part in data.load_part("test") for i in part.gesture} == {0, 1, 2, 3}
    numbered = replace(recording, repetition=np.arange(len(recording)) // 1600)
    assert hold_out([numbered]).coverage().tested == {0, 1, 2, 3}
    assert "extend, open" in hold_out([numbered], test_repetitions=[0]).coverage().cautions()[0]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(20, 900)), min_size=2, max_size=12))
def test_a_split_in_time_loses_no_sample_and_no_gesture(stretches):
    gesture = np.repeat(*np.transpose(stretches))
    recording = emgzoo.Recording(np.arange(len(gesture)), 100, gesture=gesture, kind="raw")
    holdout = hold_out([recording])
    samples = np.concatenate([part.emg[:, 0] for part in holdout.calibration() + holdout.test])
    assert_array_equal(np.sort(samples), np.arange(len(gesture)))
    assert holdout.coverage().trained == holdout.coverage().tested == set(gesture)


def test_calibration_data_is_known_under_any_name(monday, command):
    flagged = "nothing is left to score"
    assert flagged in command("score", "me.safetensors", write("b.csv", order=(1, 0, 2, 3)))[2]
    with pytest.raises(emgzoo.EmgzooError, match=flagged):
        emgzoo.score(monday, emgzoo.read("monday.csv")[700:1100])
    assert flagged in command("finetune", "metakernel-gesture", "monday.csv", "--test", "b.csv")[1]
    assert command("score", "me.safetensors", write("monday.csv", seed=1))[0] == 0


def test_no_report_claims_a_calibration_that_was_not_made(monday, command):
    output = command(
        "evaluate", "me.safetensors", write("b.csv", seed=1), "--methods", "uncalibrated"
    )[1]
    page = Path("runs/evaluate/report.html").read_text(encoding="utf-8")
    assert "not calibrated on this data" in output
    assert "Calibrated on" not in output + page


@pytest.mark.slow
def test_manifests_pair_each_file_with_its_targets(command, person):
    for number, part in enumerate([person[:2400], person[1000:4800]]):
        seconds = np.arange(len(part)) / 100
        np.savetxt(f"emg{number}.csv", np.c_[seconds, part.emg], "%.5g", ",")
        rows = np.c_[seconds, part.angles[:, :2]][::5]
        np.savetxt(f"cam{number}.csv", rows, "%.5g", ",", header="time,thumb,index", comments="")
        entry = {"path": f"emg{number}.csv", "targets": f"cam{number}.csv"}
        write_yaml(Path(f"day{number}.yaml"), {"recordings": [entry]})
    for arguments in (
        ("finetune", "metakernel", "day0.yaml", "--test", "day1.yaml", "--out", "m.safetensors"),
        ("score", "m.safetensors", "day1.yaml"),
        ("predict", "m.safetensors", "day1.yaml"),
        ("inspect", "day1.yaml"),
        ("prepare", "day1.yaml"),
    ):
        assert command(*arguments)[0] == 0
    over = command("predict", "m.safetensors", "day1.yaml", "--out", "cam1.csv", "--overwrite")
    assert "is an input" in over[2]


def test_control_codes_never_reach_the_terminal(command):
    text = Path(write("a.csv")).read_text().replace("flex", "fl\x1b]0;x\x07ex")
    Path("a.csv").write_text(text.replace("FDS", "F\x1b[2J\x9bDS"), encoding="utf-8")
    for arguments in (
        ("finetune", "metakernel-gesture", "a.csv", "--out", "m.safetensors"),
        ("predict", "m.safetensors", "a.csv"),
        ("score", "m.safetensors", write("b.csv")),
        ("inspect", "a.csv", "m.safetensors"),
    ):
        status, *texts = command(*arguments)
        assert status == 0
        assert not set("".join(texts)) & set("\x1b\x07\x9b")


def test_inspect_gives_ranges_and_sums_up_a_folder(command, db1):
    angles = emgzoo.read(db1 / "S1_A1_E1.mat").angles[:, 0]
    expected = f"thumb_mcp {angles.min():.4g} to {angles.max():.4g}"
    assert expected in command("inspect", db1 / "S1_A1_E1.mat")[1]
    rows = [line.split() for line in command("inspect", db1)[1].splitlines()]
    assert [row[0] for row in rows if row[-2:] == ["0-3", "1-10"]] == ["1", "2", "3"]


@pytest.mark.slow
@pytest.mark.parametrize("test", [[], ["--test", "b.csv"]])
@pytest.mark.export
def test_int8_that_loses_accuracy_is_not_kept(monday, command, monkeypatch, test):
    pytest.importorskip("onnxruntime")
    recording = emgzoo.read(write("b.csv", seed=1))
    other = emgzoo.finetune(
        emgzoo.load("metakernel-gesture"), replace(recording, emg=recording.emg[:, ::-1])
    )
    spoilt = export.to_onnx(other._network(), monday.pipeline).graph
    monkeypatch.setattr(export, "quantise", lambda *_: export.Exported(spoilt, 1.0))
    times = iter([2, 1])
    monkeypatch.setattr("emgzoo.cli.export.median", lambda _: next(times))
    assert "float32 is kept" in command("export", "me.safetensors", "--int8", *test)[1]
    assert emgzoo.score(emgzoo.load_exported("me.onnx"), recording)["accuracy"] > 0.9


def test_one_real_session_calibrates_and_the_next_tests(command, real_data):
    archive = real_data / "myo-readings" / "12345.tar.bz2"
    status, output, _ = command(
        "finetune", "metakernel-gesture", archive, "--session", 1, "--test-session", 2
    )
    assert status == 0
    assert re.search(r"Calibrated on .*\(session 1\), and tested on .*\(session 2\)", output)
    *_, row = csv.DictReader(Path("runs/finetune/summary.csv").read_text().splitlines())
    assert float(row["Accuracy"]) > 0.7
