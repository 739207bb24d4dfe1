"""Reading the launcher from its variables. test_slurm.py has the same cases on a real Slurm."""

import os

import pytest
import torch

from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.training.launch import detect_launch
from emgzoo.training.run import run_recipe
from tests.helpers import small_recipe

BATCH = {"NTASKS": 4, "PROCID": 0, "LOCALID": 0, "NODEID": 0, "NNODES": 1, "GTIDS": 0}
STEP = BATCH | {"STEP_ID": 0, "PROCID": 3, "LOCALID": 1, "NODEID": 1, "STEP_NUM_NODES": 2}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": 8, "LOCAL_WORLD_SIZE": 4, "RANK": 5}


@pytest.fixture
def within(monkeypatch):
    def set_variables(slurm, others=None):
        given = {f"SLURM_{name}": value for name, value in slurm.items()} | (others or {})
        monkeypatch.setattr(os, "environ", os.environ | {k: str(v) for k, v in given.items()})

    return set_variables


@pytest.mark.parametrize(
    ("slurm", "others", "gpus", "expected"),
    [
        (STEP | {"NTASKS": 2}, TORCHRUN | {"LOCAL_RANK": 1}, 4, (4, 2, 5, 1)),
        (STEP, {}, 2, (2, 2, 3, 1)),
        (STEP | {"JOB_NAME": "interactive"}, {}, 2, (2, 2, 3, 1)),
        (STEP, {}, 1, (1, 4, 3, 0)),
        (STEP | {"STEP_TASKS_PER_NODE": "3,1"}, {}, 0, (1, 4, 3, 0)),
    ],
    ids=["torchrun in Slurm", "--ntasks", "in salloc", "--gpus-per-task=1", "uneven on CPUs"],
)
def test_devices_nodes_and_ranks(within, monkeypatch, slurm, others, gpus, expected):
    within(slurm, others)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    launch = detect_launch("cuda" if gpus else "cpu")
    ranks = launch.environment.global_rank(), launch.environment.local_rank()
    assert (*launch.layout("auto", 1).values(), *ranks) == expected


@pytest.mark.parametrize("slurm", [BATCH, STEP | {"PTY_PORT": 1}, BATCH | {"STEP_ID": 2**32 - 6}])
def test_a_shell_of_a_job_with_several_tasks_does_not_wait_for_them(within, slurm):
    within(slurm)
    with pytest.warns(EmgzooWarning, match="put srun before it"):
        assert detect_launch("cpu").layout("auto", 1) == {}


def test_the_launcher_wins_over_the_recipe_and_says_so(within):
    within(STEP)
    assert detect_launch("cpu").layout([2, 3], 2) == {"devices": [2, 3], "num_nodes": 2}
    with pytest.warns(EmgzooWarning, match="cannot have trainer.devices 1"):
        assert detect_launch("cpu").layout(1, 1) == {"devices": 2, "num_nodes": 2}


def test_uneven_tasks_that_share_gpus_are_refused(within, monkeypatch):
    within(STEP | {"STEP_TASKS_PER_NODE": "3,1"})
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    with pytest.raises(EmgzooError, match="--ntasks-per-node"):
        detect_launch("cuda")


@pytest.mark.slow
def test_ntasks_and_a_stray_hpc_checkpoint_do_not_stop_a_run(within, db1, tmp_path, monkeypatch):
    within(BATCH)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("of another program")
    with pytest.warns(EmgzooWarning, match="has 4 tasks"):
        assert (run_recipe(small_recipe(db1, "runs")) / "test_metrics.json").exists()
