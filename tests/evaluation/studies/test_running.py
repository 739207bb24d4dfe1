"""What a study says of its cost and its progress, and how it runs side by side and stops."""

import csv
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import torch
from lightning import Callback

from emgzoo.evaluation.studies import runner
from emgzoo.evaluation.studies.jobs import gpus_in_sight
from emgzoo.evaluation.studies.progress import Progress, Steps
from emgzoo.evaluation.studies.study_file import read_study
from tests.cluster.callbacks import wait_for_the_signal
from tests.evaluation.studies.studies import page, scores, write_recipe, write_study
from tests.forked import spawn_by_forking
from tests.helpers import ROOT

RIDGE = {"baseline": "ridge"}


class Mishap(Callback):
    """In the second epoch, subject 1's run gets the signal that the file `mishap` names.

    If that holds the study's process id instead, the study gets SIGTERM once two runs are so far.
    """

    def on_train_batch_start(self, trainer, model, batch, index):
        if (trainer.current_epoch, index) != (1, 0) or not Path("mishap").exists():
            return
        how, subject = Path("mishap").read_text(), trainer.datamodule.subjects[0]
        Path(f"gpu-{subject}").write_text(os.environ.get("CUDA_VISIBLE_DEVICES", ""))
        Path(f"process-{subject}").write_text(f"{os.getpid()}")
        if how.isdigit():
            if len(list(Path().glob("process-*"))) == 2:
                with suppress(FileExistsError):  # only once
                    Path("sent").touch(exist_ok=False)
                    os.kill(int(how), signal.SIGTERM)
            wait_for_the_signal(trainer)
        elif subject == "1":
            os.kill(os.getpid(), getattr(signal, how))


def risky(db1, how, **keys):
    Path("mishap").write_text(how)
    trainer = {"max_epochs": 2, "callbacks": [{"class_path": f"{__name__}.Mishap"}]}
    return write_study(db1, {"lstm": {"recipe": write_recipe(trainer=trainer)}}, **keys)


def unbroken_scores(command, file):
    assert command("compare", file, "--out", "unbroken")[0] == 0
    rows = csv.DictReader(Path("unbroken/study/results.csv").read_text().splitlines())
    return pytest.approx([float(row["rmse"]) for row in rows], rel=1e-4)


def test_absent_subjects_are_refused_at_the_start(quick, command, db1):
    file = write_study(db1, {"a": RIDGE}, subjects=[1, 12, 2, 9])
    status, out, error = command("compare", file)
    assert (status, out) == (2, "") and "subject 9, 12" in error and not Path("runs").exists()
    advice = re.search(r"(--subjects) '(.*)'", error).groups()
    assert command("compare", file, *advice)[1].count(": done") == 2
    assert "no such file" in command("compare", file, "--data.root", "gone")[2]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "pretraining metakernel: .*myo-readings.*--data.allow_missing true"),
        ({"pretrain.data.subjects": [2, 3, 8]}, "pretraining small: .*subject 8"),
    ],
)
def test_data_that_pretraining_lacks_is_refused_at_the_start(quick, command, db1, keys, cause):
    file = write_study(db1, {"a": {"pretrain": write_recipe()}}, subjects=[1, 2], folds=2, set=keys)
    status, out, error = command("compare", file)
    assert (status, out) == (2, "") and re.search(cause, error) and not Path("runs").exists()


def test_a_dry_run_counts_the_steps_that_are_left_and_writes_nothing(
    quick, command, db1, monkeypatch
):
    monkeypatch.setattr("emgzoo.evaluation.studies.dry_run._TIMED_SECONDS", 0)
    long = {"trainer.max_epochs": 400, "trainer.min_epochs": 300, "data.batches_per_epoch": 50}
    models = {
        "ridge": RIDGE,
        "long": {"recipe": write_recipe(), "set": long},
        "new": {"pretrain": "small.yaml", "set": {"finetune.distil": False}},
        "broken": {"recipe": "small.yaml", "set": {"model.patch": 7}},
    }
    file = write_study(db1, models, subjects=[1, 2, 3], folds=2)
    command("compare", write_study(db1, {"ridge": RIDGE}, "first.yaml", name="study"))
    before = set(Path().rglob("*"))
    status, out, _ = command("compare", file, "--dry-run", "--jobs", 2)
    assert set(Path().rglob("*")) == before
    assert status == 1 and "11 of 12 cells" in out and re.search("broken: failed.*patch of 7", out)
    rows = re.findall(r"^([a-zA-Z ]+?) +(\d+) +([\d,]+) ", out, re.MULTILINE)
    assert rows == [
        ("ridge", "2", "0"),
        ("long", "3", f"{3 * 400 * 50:,}"),
        ("pretraining small", "2", "4"),
        ("new", "3", "6"),
        ("All", "10", "60,010"),
    ]


def test_the_time_left_follows_the_pace_of_each_method(db1, tmp_path):
    file = write_study(db1, {"a": RIDGE, "b": RIDGE}, tmp_path / "s.yaml", subjects=[1, 2, 3])
    a1, _, _, b1, *_ = cells = read_study(file, {}).cells
    now = 0
    progress = Progress(lambda: now)
    progress.plan(cells, 1)
    progress.begin(a1)
    now = 600
    progress.note(a1, "done", True)
    assert progress.summary() == "1 of 6 cells, at least 20 min left"
    progress.begin(b1)
    now += 600
    progress.count(b1, Steps(first=300, taken=900, left=2700, seconds_each=1.0))
    assert str(progress) == (
        f"1 of 6 cells, about {(2 * 600 + 2700 + 2 * 3600) / 3600:.1f} h left. "
        "Running: b, subject 1, seed 0 (step 900 of 3,600)."
    )


def test_the_device_reaches_training_and_pretraining(quick, command, db1, monkeypatch):
    run, asked = runner.run_recipe, []

    def noting(recipe, *rest, **more):
        asked.append(recipe["trainer"]["accelerator"])
        return run(recipe, *rest, **more)

    monkeypatch.setattr(runner, "run_recipe", noting)
    recipe = write_recipe(trainer={"max_epochs": 1, "accelerator": "cuda"})
    models = {"a": {"recipe": recipe}, "b": {"pretrain": recipe, "set": {"finetune.distil": False}}}
    file = write_study(db1, models, subjects=[1, 2], folds=2)
    assert command("compare", file, "--device", "cpu", "--shard", "0/2")[0] == 0
    assert asked == ["cpu", "cpu"]


def test_jobs_are_dealt_out_to_the_gpus_that_the_task_was_given(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert gpus_in_sight(None) == ["0", "1"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-ab")
    assert gpus_in_sight("cuda") == ["5", "GPU-ab"]
    assert gpus_in_sight("cuda:1") == gpus_in_sight("cpu") == []


def test_a_stopped_study_gives_advice_that_works(quick, command, db1, capsys):
    file = risky(db1, "SIGTERM")
    with pytest.raises(SystemExit, match="143"):
        command("compare", file)
    error = capsys.readouterr().err
    assert "Run the same command again" in error and "--resume" not in error
    assert list(Path().glob("runs/study/runs/*/last.ckpt"))
    Path("mishap").unlink()
    assert command("compare", file)[0] == 0 and scores() == unbroken_scores(command, file)


@pytest.mark.slow
def test_jobs_give_the_same_scores_and_outlive_one_that_is_killed(quick, command, db1, monkeypatch):
    file = risky(db1, "SIGKILL", subjects=[1, 2, 3])
    with monkeypatch.context() as patch:
        patch.setattr("emgzoo.evaluation.studies.jobs.gpus_in_sight", lambda _: ["5", "7"])
        spawn_by_forking(patch.setattr)
        status, out, _ = command("compare", file, "--jobs", 2, "--device", "cpu")
    assert (status, out.count(": done")) == (1, 2) and "subject 1, seed 0 failed: its pro" in page()
    assert [Path(f"gpu-{subject}").read_text() for subject in (1, 2)] == ["5", "7"]
    Path("mishap").unlink()
    assert command("compare", file)[0] == 0 and scores() == unbroken_scores(command, file)


@pytest.mark.slow
def test_on_sigterm_every_job_saves_its_step_and_ends(quick, command, db1, monkeypatch):
    spawn_by_forking(monkeypatch.setattr)
    with pytest.raises(SystemExit, match="143"):
        command("compare", risky(db1, f"{os.getpid()}", subjects=[1, 2]), "--jobs", 2)
    assert len(list(Path().glob("runs/study/runs/*/last.ckpt"))) == 2
    assert not list(Path("runs").rglob("*.lease")) and not list(Path().glob("runs/study/cells/*"))
    for subject in (1, 2):
        with pytest.raises(ProcessLookupError):
            os.kill(int(Path(f"process-{subject}").read_text()), 0)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs bash")
def test_the_sbatch_script_requeues_its_task_and_waits_for_the_study_to_save(tmp_path):
    stand_ins = {
        "scontrol": 'echo "$@" > requeued; kill -TERM $PPID',
        "python": """trap 'sleep 0.3; echo "$@" > saved; exit 143' TERM
            echo started; for _ in $(seq 600); do sleep 0.1; done""",
    }
    for name, program in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{program}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"SLURM_JOB_ID": "7", "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}
    variables["PATH"] = f"{tmp_path}{os.pathsep}{os.defpath}"
    line = ["bash", ROOT / "recipes/slurm/study.sbatch", "study.yaml", "--jobs", "2"]
    with subprocess.Popen(line, cwd=tmp_path, env=variables, stdout=subprocess.PIPE) as script:
        script.stdout.readline()
        time.sleep(0.2)  # the script sets its second trap just after it has started the study
        script.send_signal(signal.SIGUSR1)
    assert script.returncode == 143 and (tmp_path / "requeued").read_text() == "requeue 7_0\n"
    assert (tmp_path / "saved").read_text() == "-m emgzoo compare study.yaml --jobs 2\n"
