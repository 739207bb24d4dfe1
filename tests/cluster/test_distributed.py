"""Two CPU processes, for real, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer

import emgzoo
from emgzoo.metrics.summary import numbers
from emgzoo.testing import simulated_person
from emgzoo.training.recipe import instantiate, override
from emgzoo.training.run import run_recipe
from tests.forked import Python, python
from tests.helpers import ROOT, small_model, small_recipe, write_npz, write_yaml
from tests.live.helpers import until
from tests.training.sabotage import assert_same_weights, checkpoint

pytestmark = pytest.mark.slow

FIT, TIMEOUT = ["-m", "emgzoo.fit"], 500
ONE_SLURM_TASK = {"SLURM_NTASKS": "1", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0"}


def environment(folder, **more):
    return os.environ | {"PYTHONPATH": str(ROOT), "EMGZOO_CACHE": str(folder / "cache")} | more


def callbacks(*names):
    return [{"class_path": f"tests.cluster.callbacks.{name}"} for name in names]


def test_devices_2_trains_and_scores_as_one_process_does(tmp_path):
    # 257 test windows: one batch of 256, and a last batch of one. Validation has a single batch.
    person = emgzoo.simulate(movements=1, repetitions=3, trial_seconds=10.28)
    person = person[: 2 * 1028 + 400]
    data = {"train": [1], "val": [3], "test": [2], "num_workers": 1}
    data["episodes"] = {"support": 16, "queries": 32}
    file = write_npz(tmp_path / "one.npz", person)
    recipe = small_recipe(file, tmp_path / "runs", "fit", data=data, model={"optimizer": "sgd"})
    trainer = {"callbacks": callbacks("RanksAgree", "NotesTraffic"), "log_every_n_steps": 4}
    two = override(recipe, {"trainer": trainer | {"devices": 2}})
    command = [sys.executable, *FIT, write_yaml(tmp_path / "recipe.yaml", two)]
    env = environment(tmp_path, **ONE_SLURM_TASK)
    done = subprocess.run(command, cwd=tmp_path, env=env, timeout=TIMEOUT, capture_output=True)
    assert done.returncode == 0 and b"split among 2 ranks" in done.stderr, done.stderr

    assert (tmp_path / "rank-1-of-2").exists()
    traffic = json.loads((tmp_path / "traffic.json").read_text())
    assert traffic["encoded"] == (64 + 16 + 32) / 2
    assert traffic["steps"] == [4, 6, 8, 12], "at the logging interval, and at an epoch's end"
    (folder,) = (tmp_path / "runs").iterdir()
    ends = (checkpoint(run)["state_dict"] for run in (folder, run_recipe(recipe)))
    torch.testing.assert_close(*ends, rtol=0, atol=1e-5)
    results = json.loads((folder / "test_metrics.json").read_text())
    model = emgzoo.load(folder)
    Trainer(logger=False, enable_progress_bar=False).test(model, instantiate(recipe, "").datamodule)
    assert results["windows"] == model.evaluation.windows == 257
    assert numbers(results["mean"]) == pytest.approx(model.evaluation.mean, abs=1e-5)


def test_each_kind_of_training_runs_on_two_torchrun_nodes_inside_a_slurm_job(tmp_path):
    """Episodes for a network and a kernel, several heads, a loss with a state, and masking."""
    files, names = [], ["fit", "metakernel", "multistream-wpta", "sbert"]
    for name in names:
        model = small_model(name)
        source = write_npz(tmp_path / f"{model.target_names[0]}.npz", simulated_person(model))
        trainer = {
            "max_epochs": 1,
            "callbacks": callbacks("RanksAgree"),
        }
        data = {
            "batch_size": 32,
            "batches_per_epoch": 3,
            "episodes": None if name == "sbert" else {"support": 17, "queries": 33},
        }
        recipe = small_recipe(source, tmp_path / "runs", name, trainer=trainer, data=data) | {
            "name": name
        }
        files.append(write_yaml(tmp_path / f"{name}.yaml", recipe))
    bare = write_npz(tmp_path / "bare.npz", emgzoo.Recording(emgzoo.simulate().emg[:2000], 100))
    masked = small_recipe(bare, tmp_path / "masked", model={"masking": 0.4}, trainer=trainer)
    files.append(write_yaml(tmp_path / "masked.yaml", masked))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torchrun = ["-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={port}"]
    script = ["-m", "tests.cluster.several_recipes", *files]
    place = {"cwd": tmp_path, "env": environment(tmp_path, **ONE_SLURM_TASK)}
    with (
        Python(*torchrun, "--node-rank=0", *script, **place) as first,
        Python(*torchrun, "--node-rank=1", *script, **place) as second,
    ):
        assert [first.wait(), second.wait()] == [0, 0]
    assert (tmp_path / "rank-1-of-2").exists()
    assert sorted(f.parent.name for f in tmp_path.glob("runs/*/test_metrics.json")) == names
    scores = json.loads((tmp_path / "masked/run/test_metrics.json").read_text())["mean"]
    model = emgzoo.load(tmp_path / "masked/run")
    Trainer(logger=False, enable_progress_bar=False).test(model, instantiate(masked, "").datamodule)
    assert scores == pytest.approx(model.evaluation.mean, abs=1e-5)


def test_after_a_kill_in_mid_save_the_same_recipe_continues_exactly(db1, tmp_path):
    trainer = {"max_epochs": 3, "callbacks": callbacks("Interrupt")}
    recipe = small_recipe(db1, tmp_path / "runs", trainer=trainer, resume=True)
    command = [*FIT, write_yaml(tmp_path / "recipe.yaml", recipe), "--checkpoint_every=0"]
    env = environment(tmp_path, INTERRUPT="kill-in-save")
    assert python(*command, env=env) == -signal.SIGKILL
    assert checkpoint(tmp_path / "runs/run")["global_step"] == 8

    folders = run_recipe(recipe), run_recipe(recipe | {"name": "unbroken"})
    assert folders[0].name == "run" and not list(folders[0].glob(".*.partial"))
    assert_same_weights(*folders)


@pytest.mark.parametrize(("strategy", "to_all"), [("ddp", True), ("ddp_fork", False)])
def test_sigterm_in_an_all_reduce_saves_and_one_device_goes_on(
    db1, tmp_path, monkeypatch, strategy, to_all
):
    """Slurm signals every process, loader workers too; `kill` signals only the first."""
    monkeypatch.chdir(tmp_path)
    trainer = {"max_epochs": 3, "callbacks": callbacks("SlowFirstRank")}
    data = {"num_workers": int(to_all), "subjects": [1]}
    recipe = small_recipe(db1, "runs", trainer=trainer, data=data, resume=True)
    command = [*FIT, write_yaml(tmp_path / "recipe.yaml", recipe)]
    command += ["--trainer.devices=2", f"--trainer.strategy={strategy}"]
    command += ["--trainer.log_every_n_steps=4"]
    env = environment(tmp_path, INTERRUPT="slow")
    with Python(*command, env=env) as run:
        until(lambda: Path("waiting").exists() or run.poll() is not None, TIMEOUT)
        (os.killpg if to_all else os.kill)(run.pid, signal.SIGTERM)
        assert run.wait(120) == 143
    assert checkpoint("runs/run")["global_step"] == 8, "the next logging step"

    Path("rates").unlink()
    assert run_recipe(recipe).name == "run"
    expected = 3e-3 * (1 + np.cos(np.pi * (np.arange(9, 19) / 19 - 0.1) / 0.9)) / 2
    np.testing.assert_allclose(np.loadtxt("rates"), expected)


def test_spawned_ranks_resume_a_run_of_one_device_and_test_its_best_epoch(
    db1, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    trainer = {"max_epochs": 3, "callbacks": callbacks("SlowFirstRank"), "max_time": "00:00:00:00"}
    recipe = small_recipe(db1, "runs", trainer=trainer, data={"subjects": [1]}, resume=True)
    folder = run_recipe(recipe)
    command = [*FIT, write_yaml(tmp_path / "recipe.yaml", recipe), "--trainer.max_time=null"]
    command += ["--trainer.devices=2", "--trainer.strategy=ddp_spawn", "--wandb.offline=true"]
    assert python(*command, env=environment(tmp_path), spawns=True) == 0
    assert len(rates := np.loadtxt("rates")) == 18 and rates.min() > 0
    results = json.loads((folder / "test_metrics.json").read_text())
    assert results["finished"] and results["best_validation_score"] and results["training_seconds"]
    assert list(folder.glob("wandb/**/*.png"))
