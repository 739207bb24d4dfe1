"""`make test-gpu` runs this. It takes nothing from conftest.py, which hides every GPU."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch

import emgzoo
from emgzoo.testing import simulated_person
from emgzoo.training.precision import has_bf16
from emgzoo.training.recipe import override
from emgzoo.training.run import run_recipe
from tests.gpu.ready import DEVICE
from tests.gpu.watch import Watch, steps, waits
from tests.helpers import FIT, ROOT, small_model, small_recipe, write_npz, write_yaml
from tests.training.sabotage import assert_same_weights, checkpoint, run_until_it_breaks

os.environ |= {
    "CUBLAS_WORKSPACE_CONFIG": ":4096:8",  # deterministic products need it before CUDA starts
    "MASTER_ADDR": "127.0.0.1",
    "NCCL_SOCKET_IFNAME": "lo",
    "GLOO_SOCKET_IFNAME": "lo",
    "WANDB_MODE": "offline",
    "PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]),
}
IS_REAL, TIMEOUT = DEVICE == "cuda", 600
EPISODES = {"support": 32, "queries": 32}
ARCHITECTURES = emgzoo.list_architectures()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMGZOO_CACHE", str(tmp_path / "cache"))
    yield
    torch.use_deterministic_algorithms(False)


def recipe_of(name, folder, callback="tests.gpu.watch.Watch", **trainer):
    person = simulated_person(small_model(name))
    trainer |= {"accelerator": DEVICE, "callbacks": [{"class_path": callback}]}
    data = {"episodes": EPISODES if name in ("fit", "sbert", "metakernel") else None}
    file = write_npz(folder / "person.npz", person)
    return small_recipe(file, folder / "runs", name, trainer=trainer, data=data), person


def outputs(model, person):
    prediction = model.predict(person)
    return prediction.gesture_probabilities if prediction.angles is None else prediction.angles


def waited_in(*numbers):
    return sorted((step, place) for step, place in waits if step in numbers)


@pytest.mark.filterwarnings("ignore:training in")
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed", "16-mixed"])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_an_architecture_learns_and_predicts_as_on_the_cpu(name, precision, tmp_path):
    if precision == "bf16-mixed" and not has_bf16(DEVICE):
        pytest.skip("this device has no bf16")
    trainer = {"precision": precision, "gradient_clip_val": 1.0, "max_epochs": 5}
    recipe, person = recipe_of(name, tmp_path, **trainer)
    folder = run_recipe(recipe)
    assert steps[-1]["device"] == DEVICE and (steps[-1]["precision"] == precision or not IS_REAL)
    log = csv.DictReader((folder / "metrics.csv").read_text().splitlines())
    first, *_, last = (float(row["train/loss"]) for row in log)
    assert last < first

    model = emgzoo.load(folder)
    if model.needs_calibration:
        model = emgzoo.finetune(model, person, device="cpu")
    on_cpu = outputs(model, person)
    # TF32 has ten bits, and would be further off than this. A kernel's solve loses more.
    tolerance = (1e-3 if model.has_closed_form else 1e-4) * np.abs(on_cpu).max()
    np.testing.assert_allclose(outputs(model.to(DEVICE), person), on_cpu, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_a_step_waits_only_at_the_logging_interval(name, tmp_path):
    trainer = {"max_epochs": 1, "log_every_n_steps": 8, "gradient_clip_val": 1.0}
    run_recipe(override(recipe_of(name, tmp_path, **trainer)[0], {"data.batches_per_epoch": 10}))
    assert len(steps) == 10 and not waited_in(2, 5, 6, 7, 9)  # graphs are captured in between
    assert waited_in(8) or not IS_REAL, "reading the loss must be seen, or this proves nothing"
    assert (steps[-1]["products"] == "high") == (IS_REAL and name != "metakernel")


@pytest.mark.parametrize(("precision", "together"), [("32-true", 2), ("auto", 1)])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_cuda_graphs_change_no_weight(name, precision, together, tmp_path, monkeypatch):
    replays, replay = [], torch.cuda.CUDAGraph.replay
    monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda g: replays.append(replay(g)))
    trainer = {"precision": precision, "accumulate_grad_batches": together, "max_epochs": 5}
    trainer |= {"deterministic": True}
    recipe, _ = recipe_of(name, tmp_path, "tests.gpu.watch.Meddle", **trainer)
    replayed = run_recipe(recipe)
    is_recurrent = any(isinstance(m, torch.nn.RNNBase) for m in small_model(name).modules())
    assert len(replays) >= 12 or is_recurrent or not IS_REAL
    replays.clear()
    monkeypatch.setattr("emgzoo.data.cuda_graphs._MOST_GRAPHS", 0)
    eager = run_recipe(recipe | {"name": "eager"})
    assert not replays
    assert_same_weights(replayed, eager)


@pytest.mark.parametrize("name", ["sbert-ohem", "fit", "lstm", "multistream-wpta", "metakernel"])
def test_finetune_and_adapt_score_as_on_the_cpu(name):
    model = emgzoo.load(name)
    person = simulated_person(model, channels=8)
    first, second, third = (person.select(repetitions=[number]) for number in (1, 2, 3))
    options = {} if model.has_closed_form else {"steps": 200 if IS_REAL else 8}
    on_cpu = emgzoo.finetune(model, first, device="cpu", **options)
    if model.has_closed_form:
        mine = emgzoo.finetune(model, first, device=DEVICE)
    else:
        mine = emgzoo.finetune(model, first, callbacks=Watch(), **options)
        assert steps[-1]["device"] == DEVICE and mine.device.type == "cpu"
        assert not waited_in(*range(6, min(len(steps), 50)))
    key = "r" if "angles" in model.target_names else "accuracy"
    expected = emgzoo.score(on_cpu, third)[key]
    assert emgzoo.score(mine, third)[key] > expected - 0.05

    mine.tuning = mine.tuning.given(options.get("steps"), None)
    today = emgzoo.adapt(mine, second, device=DEVICE)
    today.save("today.safetensors")
    assert today.device.type == DEVICE
    assert emgzoo.score(emgzoo.load("today.safetensors"), third)[key] > expected - 0.05


@pytest.mark.filterwarnings("ignore:training in")
@pytest.mark.parametrize(
    ("name", "precision"), [("sbert", "auto"), ("fit", "16-mixed"), ("metakernel", "32-true")]
)
def test_a_resumed_run_ends_as_an_unbroken_one(name, precision, tmp_path):
    trainer = {"precision": precision, "deterministic": True, "max_epochs": 3}
    recipe, _ = recipe_of(name, tmp_path, "tests.training.sabotage.Sabotage", **trainer)
    unbroken = run_recipe(recipe | {"name": "unbroken"})
    run_until_it_breaks(recipe, "term")
    assert checkpoint(tmp_path / "runs/run")["global_step"] == 9
    assert_same_weights(run_recipe(recipe | {"resume": True}), unbroken)


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("strategy", "ranks", "precision"), [("ddp", 1, 32), ("ddp", 2, 32), ("ddp_fork", 1, "auto")]
)
def test_ranks_train_as_one_device_over_nccl(strategy, ranks, precision, tmp_path):
    """One rank still starts NCCL. A fork fails if choosing the precision has started CUDA."""
    if IS_REAL and torch.cuda.device_count() < ranks:
        pytest.skip(f"it needs {ranks} GPUs")
    callback = "tests.cluster.callbacks.RanksAgree"
    recipe, _ = recipe_of("fit", tmp_path, callback, precision=precision)
    recipe = override(recipe, {"model.optimizer": "sgd"})
    flags = [f"--trainer.devices={ranks}", f"--trainer.strategy={strategy}"]
    said = run(*FIT, write_yaml(tmp_path / "recipe.yaml", recipe), *flags)
    assert f"distributed_backend={'nccl' if IS_REAL else 'gloo'}" in said
    assert (tmp_path / f"rank-{ranks - 1}-of-{ranks}").exists()
    ends = (checkpoint(folder)["state_dict"] for folder in ("runs/run", run_recipe(recipe)))
    torch.testing.assert_close(*ends, rtol=0, atol=1e-2)


def test_a_study_runs_its_cells_side_by_side(tmp_path):
    recipe, _ = recipe_of("tcn", tmp_path)
    own = {"model": recipe["model"], "trainer": {"max_steps": 4}}
    write_yaml(tmp_path / "tcn.yaml", own)
    write_yaml(tmp_path / "lab.yaml", {"recordings": [{"path": "person.npz", "subject": "a"}]})
    study = {"data": {"class_path": "RecordingsDataModule", "root": "lab.yaml"}, "subjects": ["a"]}
    study |= {"seeds": [0, 1], "models": {"tcn": {"recipe": "tcn.yaml"}}}
    file = write_yaml(tmp_path / "study.yaml", study)
    run(sys.executable, "-m", "emgzoo", "compare", file, "--jobs=2", f"--device={DEVICE}")
    notes = [json.loads(f.read_text()) for f in tmp_path.glob("runs/study/runs/*/.run.json")]
    assert [each["recipe"]["trainer"]["accelerator"] for each in notes] == [DEVICE] * 2
    assert not list(tmp_path.rglob("*.ckpt"))


def test_the_doctor_passes():
    assert f"ok     {DEVICE}" in run(sys.executable, "-m", "emgzoo", "doctor")


def with_and_without_graphs(work, monkeypatch):
    replays, replay = [], torch.cuda.CUDAGraph.replay
    monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda g: replays.append(replay(g) or g))
    replayed = work("replayed")
    graphs = set(map(id, replays))
    monkeypatch.setattr("emgzoo.data.cuda_graphs._MOST_GRAPHS", 0)
    return replayed, work("eager"), len(graphs)


VARIED = {"support": 32, "queries": 32, "channel_share": 0.7, "channel_order": "shuffle"}
BY_GESTURE = {"encoder": "frame", "targets": ["gesture"], "front_end": {"window": 0.04}}


@pytest.mark.parametrize(
    ("name", "model", "episodes", "least"),
    [
        ("metakernel", {}, VARIED, 4),
        ("metakernel", BY_GESTURE, VARIED | {"by_gesture": True, "unfamiliar_share": 0.5}, 4),
        ("sbert", {"masking": 0.4}, None, 1),
        ("sbert", {"loss": "ghm"}, EPISODES, 2),
    ],
)
def test_cuda_graphs_of_other_losses_and_shapes(
    name, model, episodes, least, tmp_path, monkeypatch
):
    recipe, _ = recipe_of(name, tmp_path, deterministic=True, max_epochs=2)
    recipe["model"] |= model
    recipe["data"] |= {"episodes": episodes, "batches_per_epoch": 30}
    *runs, graphs = with_and_without_graphs(lambda n: run_recipe(recipe | {"name": n}), monkeypatch)
    assert graphs >= least or not IS_REAL
    assert_same_weights(*runs)


class Flickering(emgzoo.models.FIT):
    def loss(self, batch):
        return super().loss(batch) * (1 + self.global_step % 2)


class Stated(emgzoo.models.FIT):
    cuda_graphs = True


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        (emgzoo.models.FIT, {"mode": "adapter"}, 1),
        (emgzoo.models.FIT, {"callbacks": "EMAWeightAveraging"}, 1),
        (emgzoo.models.FIT, {"loss": "mae"}, 0),
        (Flickering, {}, 0),
        (Stated, {}, 1),
    ],
)
def test_finetune_replays_only_what_it_may(kind, options, expected, monkeypatch):
    torch.use_deterministic_algorithms(True)
    person = simulated_person(model := kind.from_pretrained("fit"))
    *tuned, graphs = with_and_without_graphs(
        lambda _: emgzoo.finetune(model, person, steps=12, distil=False, **options), monkeypatch
    )
    assert graphs == expected * IS_REAL
    torch.testing.assert_close(*(each.state_dict() for each in tuned), rtol=0, atol=0)
