import base64
import csv
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import savemat

import emgzoo
from tests.helpers import small_recipe, write_npz, write_yaml

pytestmark = pytest.mark.usefixtures("brief_calibration")


@pytest.fixture
def file(db1):
    return db1 / "S1_A1_E1.mat"


@pytest.fixture(scope="module")
def saved(calibrated, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "me.safetensors"
    calibrated.save(path)
    return path


def assert_close(actual, expected, rtol=1e-5):
    """Networks run in float32, whose last digit depends on the size of the batch."""
    np.testing.assert_allclose(actual, expected, rtol=rtol)


def numbers(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def test_models_inspect_and_prepare(command, file, saved):
    assert all(
        name in command("models")[1] for name in emgzoo.list_models() + emgzoo.list_architectures()
    )
    assert "not the papers' DB2 weights" in command("models", "fit")[1]
    assert "10 envelope channels at 100 Hz" in command("inspect", file)[1]
    assert "simulated-0" in command("inspect", saved)[1]
    assert command("prepare", file, "--cache", "here")[1].startswith("here/recordings-")


@pytest.mark.slow
def test_finetune_scores_saves_and_never_overwrites(command, file, tmp_path):
    arguments = (
        "finetune",
        "fit",
        file,
        "--steps",
        3,
        "--repetitions",
        1,
        "--out",
        "mé 1.safetensors",
    )
    status, out, error = command(*arguments)
    assert status == 0 and "uncalibrated" in out and "tested on repetitions 2, 5, 7" in out
    assert "Kept" in error and (tmp_path / "mé 1.report.html").exists()
    content = (tmp_path / "mé 1.safetensors").read_bytes()
    assert "already exists" in command(*arguments)[2]
    assert "is an input" in command("finetune", "fit", file, "--out", file, "--overwrite")[2]
    assert (tmp_path / "mé 1.safetensors").read_bytes() == content
    for folder in ("finetune", "finetune-2"):
        assert "no scores" in command("finetune", "metakernel", file, "--test-share", 0)[1]
        assert emgzoo.load(f"runs/{folder}").provenance["calibration"]["seconds"] == pytest.approx(
            61.2
        )


@pytest.mark.slow
def test_evaluate_draws_the_curve(command, tmp_path, pictures, monkeypatch):
    monkeypatch.setattr("emgzoo.reports.page.to_vector", lambda *_: b"")
    file = write_npz(
        tmp_path / "p.npz", emgzoo.simulate(channels=4, movements=2, trial_seconds=5, joints=1)
    )
    assert command("evaluate", "metakernel", file, "--snr", 20, 0)[0] == 0
    folder = tmp_path / "runs" / "evaluate"
    rows = {
        row["Method"]: row
        for row in csv.DictReader((folder / "summary.csv").read_text().splitlines())
    }
    assert len(rows) == 4 * (3 + 3)
    assert rows["fine-tuned, no noise"]["r"] == rows["fine-tuned, 4 repetitions"]["r"]
    seconds = [rows[f"ridge, {n}"]["Data (s)"] for n in ("1 repetition", "4 repetitions")]
    assert seconds == ["10", "40"]
    assert float(rows["fine-tuned, 20 dB"]["r"]) > float(rows["fine-tuned, 0 dB"]["r"])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("Calibration curve", "Robustness", "no uncalibrated score")
    )
    pictures = [base64.b64decode(png) for png in re.findall(r'png;base64,([^"]*)', page)]
    assert len(pictures) >= 6 and all(imread(io.BytesIO(png)).std() > 0.05 for png in pictures)


@pytest.mark.export
def test_predict_and_an_export_agree(command, saved, person, tmp_path):
    short = write_npz(tmp_path / "short.npz", person[50:150])
    expected = emgzoo.load(saved).predict(person[50:150])
    assert_close(
        numbers(command("predict", saved, short)[1]), np.c_[expected.time, expected.angles]
    )
    status, out, _ = command("export", saved, "--int8", "--test", short)
    assert status == 0 and "float32: " in out and "int8: " in out and ", r 0." in out
    assert command("predict", "me.onnx", short, "--out", "out.csv")[0] == 0
    assert_close(numbers((tmp_path / "out.csv").read_text())[:, 1:], expected.angles, rtol=0.05)


def test_a_replay_draws_each_joint_beside_the_measured_one(command, saved, person, tmp_path):
    short = write_npz(tmp_path / "short.npz", person[50:70])
    out = command("predict", saved, "--replay", short)[1]
    decoded, measured = map(float, re.search(r"joint 10 .* (\S+) +(\S+) *\n", out).groups())
    assert decoded == pytest.approx(
        emgzoo.load(saved).predict(person[50:70]).angles[-1, 9], abs=0.02
    )
    assert measured == pytest.approx(person.angles[69, 9], abs=0.01)
    assert re.search(r"Replayed 0.2 s; latency: median \d", out)


@pytest.mark.slow
def test_live_answers_before_the_input_ends(saved, person, tmp_path):
    emgzoo.load(saved).export(tmp_path / "me.onnx", rate=100)
    arguments = ["predict", tmp_path / "me.onnx", "--live", "--rate", "100"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "emgzoo", *arguments], **pipes) as live:
        assert live.stdout.readline().startswith("time,joint 1")
        np.savetxt(live.stdin, person.emg[:4], delimiter=",")
        live.stdin.flush()
        row = np.array(live.stdout.readline().split(","), float)
    assert_close(row[1:], emgzoo.load(saved).predict(person[:4]).angles[0])
    assert live.returncode == 0


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (" ", "."), (";", ","), ("\t", ".")])
def test_live_takes_usual_rows_and_keeps_the_clock_over_a_bad_one(
    command, saved, person, separator, mark
):
    rows = [separator.join(str(x).replace(".", mark) for x in row) for row in person.emg[:8]]
    text = "\r\n".join(["\ufeffa,b", *rows[:5], "", separator.join(["nan"] * 10), *rows[6:]])
    line = ["predict", saved, "--live", "--rate", 100, "--engine", "torch"]
    status, out, error = command(*line, stdin=text.encode())
    assert status == 1 and "line 8" in error
    bridged = emgzoo.load(saved).predict(person.emg[[0, 1, 2, 3, 4, 4, 6, 7]], 100)
    assert_close(numbers(out), np.c_[bridged.time, bridged.angles])


def test_live_picks_columns_rides_out_a_nan_channel_and_holds_on_another_unit(
    command, saved, person
):
    table, lines = np.c_[np.arange(200), 1e4 * person.emg[:200]], io.BytesIO()
    table[:, 4] = np.nan
    np.savetxt(lines, table)
    line = ["predict", saved, "--live", "--rate", 100, "--emg", "1-10"]
    status, out, error = command(*line, stdin=lines.getvalue())
    assert status == 0 and "is broken" in error and not np.ptp(numbers(out)[:, 1:], axis=0).any()
    assert numbers(out).shape == (50, 11) and np.isfinite(numbers(out)).all()


@pytest.mark.slow
def test_fit_bench_and_demo(command, db1, tmp_path):
    recipe = write_yaml(
        tmp_path / "recipe.yaml", small_recipe(db1, "runs", trainer={"enable_progress_bar": True})
    )
    assert "max_epochs: 7" in command("fit", recipe, "--print-config", "--trainer.max_epochs", 7)[1]
    assert (
        "Results are in runs/run"
        in command("fit", recipe, "--trainer.max_epochs=1", "--data.subjects=1")[1]
    )
    assert "onnx p99" in command("bench", "runs/run", "--steps", 5)[1]
    assert "simulated person" in command("demo", "metakernel")[1]


def test_bad_input_is_one_line(command, file, saved, tmp_path):
    (tmp_path / "S2_A1_E1.mat").write_bytes(file.read_bytes()[:3000])
    savemat(tmp_path / "S3_A1_E1.mat", {"glove": np.zeros((500, 22))})
    narrow = write_npz(tmp_path / "narrow.npz", emgzoo.simulate(channels=8, repetitions=1))
    raw = write_npz(tmp_path / "raw.npz", emgzoo.simulate(kind="raw", rate=500, repetitions=1))
    for arguments, cause in (
        (["finetune", "sbert-ohm", file], "did you mean 'sbert-ohem'"),
        (["finetune", "fit", "absent.mat"], "absent.mat"),
        (["finetune", "fit", "S2_A1_E1.mat"], "S2_A1_E1.mat"),
        (["finetune", "fit", "S3_A1_E1.mat"], "emg"),
        (["finetune", "fit", file.parent], "--subject"),
        (["finetune", "fit", file, "--repetitions", 12], "no repetition 12"),
        (["finetune", "fit", file, "--device", "abacus"], "use cpu"),
        (["finetune", "fit", file, "--stpes", 3], "--stpes"),
        (["predict", "metakernel", file], "calibrate it first"),
        (["predict", saved, narrow], "8 channels"),
        (["predict", saved, raw], "is raw"),
        (["predict", file, file], "not a safetensors"),
        (["predict", saved, "--live"], "--rate"),
        (["evaluate", "metakernel", file, "--budgets", 9], "1 to 7"),
        (["fit", "pretrain/fitt"], "did you mean 'pretrain/fit'"),
        (["fit", "pretrain/fit"], "--data.root"),
    ):
        status, out, error = command(*arguments)
        assert (status, out, error.count("\n")) == (2, "", 1), error
        assert cause in error


def test_the_myo_pair_works_by_flags_alone(command, real_data, tmp_path):
    emg, angles = (
        next((real_data / "myo-fingers").glob(start)) for start in ("EMG*", "mediapipe*")
    )
    assert command("finetune", "metakernel", emg, "--targets", angles)[0] == 0
    *_, row = csv.DictReader((tmp_path / "runs/finetune/results.csv").read_text().splitlines())
    assert float(row["r"]) > 0.85
