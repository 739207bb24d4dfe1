"""Every architecture on the simulated device. test_devices.py runs this in a process of its own."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.fabric.utilities import move_data_to_device
from lightning_utilities import apply_to_collection

import emgzoo
from emgzoo.data import Episodes, RecordingsDataModule
from emgzoo.models import BERT, MetaKernel
from emgzoo.models.core.optimising import Tuning
from emgzoo.testing import simulated_person
from emgzoo.training.run import run_recipe
from tests.armband import worn
from tests.cluster.strict_device import (
    DEVICE,
    Rules,
    Strategy,
    WaitsOfEachStep,
    by_step,
    steps_that_waited,
    waits,
)
from tests.helpers import calibrating_briefly, small_model, small_recipe, write_npz
from tests.models.test_free_hand import free_hand

FRAME_KERNEL = {
    "encoder": "frame",
    "targets": ["gesture", "force"],
    "front_end": {"window": 0.05, "step": 0.05},
}
IN_FULL = [("fit", {}), ("multistream-wpta", {}), ("metakernel", {}), ("metakernel", FRAME_KERNEL)]
IN_FULL += [("sbert", {"masking": 0.4})]


@pytest.fixture(autouse=True)
def _rules():
    with Rules(), calibrating_briefly(head_batches=2, free_hand_steps=5):
        yield


def test_the_device_is_strict():
    here = torch.ones(2, 2).to(DEVICE)
    for breach in (
        lambda: here + torch.ones(2, 2),
        here.numpy,
        here.double,
        lambda: torch.linalg.eigh(here),
    ):
        with pytest.raises((RuntimeError, TypeError)):
            breach()
    waits.clear()
    assert here.sum().item() == 4 and len(here[here > 0]) == 4 and waits.total() == 2
    torch.ones(2).to(DEVICE, non_blocking=True)
    assert waits.total() == 2
    here[torch.tensor([0])] + torch.tensor([1.0, 2.0], device=DEVICE)
    assert waits.total() == 4


def fit(model, data, **options):
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False)
    options |= {"max_epochs": 1, "num_sanity_val_steps": 0, "enable_model_summary": False}
    Trainer(strategy=Strategy(), callbacks=[WaitsOfEachStep()], **quiet, **options).fit(model, data)
    assert len(by_step) == 4 and not steps_that_waited()


@pytest.mark.parametrize("name", sorted(set(emgzoo.list_architectures()) - {"metakernel"}))
def test_a_network_takes_a_step_without_waiting_for_the_device(name, tmp_path):
    model = small_model(name)
    file = write_npz(tmp_path / "person.npz", simulated_person(model))
    data = RecordingsDataModule(file, batch_size=8, batches_per_epoch=3)
    fit(model, data, limit_val_batches=0)


def run_watched_recipe(db1, folder, steps, **trainer):
    """With all that a run can have: episodes, clipping, a bar, a logger, and a time limit."""
    module = "tests.cluster.strict_device"
    trainer |= {"max_epochs": 1, "limit_val_batches": 1, "limit_test_batches": 1}
    trainer |= {"gradient_clip_val": 1.0, "enable_progress_bar": True, "max_time": "00:01:00:00"}
    trainer["logger"] = {"class_path": "CSVLogger", "init_args": {"save_dir": str(folder)}}
    trainer["strategy"] = {"class_path": f"{module}.Strategy"}
    trainer["callbacks"] = [{"class_path": f"{module}.WaitsOfEachStep"}]
    data = {"subjects": [1], "batch_size": 8, "batches_per_epoch": steps}
    data |= {"episodes": {"support": 16, "queries": 8}, "augment": {"gain": 0.1, "warp": 0.1}}
    run_recipe(small_recipe(db1, folder, trainer=trainer, data=data))


def test_a_recipe_waits_only_at_the_logging_interval(db1, tmp_path):
    run_watched_recipe(db1, tmp_path, 12, log_every_n_steps=5)
    assert list(steps_that_waited()) == [5, 10]


@pytest.mark.parametrize("name", ["bert", "mtl-lstm"])
def test_finetune_takes_its_steps_without_waiting(name):
    model = small_model(name)
    options = {"steps": 10, "callbacks": WaitsOfEachStep(), "progress": True, "device": DEVICE}
    emgzoo.finetune(model, simulated_person(model), **options)
    assert len(by_step) == 11 and not steps_that_waited()


@pytest.mark.parametrize(("name", "changes"), IN_FULL)
def test_it_trains_fine_tunes_adapts_and_predicts(name, changes, tmp_path, monkeypatch):
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 1)
    model = small_model(name, **changes)
    recording = simulated_person(model)
    episodes = Episodes(support=32, queries=8) if name in ("fit", "metakernel") else None
    file = write_npz(tmp_path / "person.npz", recording)
    data = RecordingsDataModule(file, batch_size=8, batches_per_epoch=3, episodes=episodes)
    fit(model, data, limit_val_batches=1, gradient_clip_val=1.0)
    assert model.evaluation

    model.save(tmp_path / "trained.safetensors")
    model = emgzoo.load(tmp_path / "trained.safetensors").to(DEVICE)
    other = simulated_person(model, subject=1, channels=8)
    with warnings.catch_warnings(action="ignore"):
        emgzoo.finetune(model, other, mode="head", distil=False)
        tuned = emgzoo.finetune(model, other, distil=name == "fit")
        adapted = emgzoo.adapt(tuned, replace(other, emg=1.5 * other.emg))
    assert next(adapted.parameters()).device == DEVICE
    adapted.save(tmp_path / "adapted.safetensors")
    short = other[: len(other) // 8]
    ours, on_cpu = (
        adapted.predict(short),
        emgzoo.load(tmp_path / "adapted.safetensors").predict(short),
    )
    field = "gesture_probabilities" if ours.angles is None else "angles"
    np.testing.assert_allclose(getattr(ours, field), getattr(on_cpu, field), rtol=1e-3, atol=1e-3)


def test_gradient_steps_take_a_gpu_unless_told_otherwise(command, monkeypatch, tmp_path):
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr("emgzoo.inference.devices._GPU", DEVICE)
    seen, loss = set(), BERT.loss
    monkeypatch.setattr(
        BERT, "loss", lambda model, batch: seen.add(model.device) or loss(model, batch)
    )

    def trained_on(work, *arguments, **options):
        seen.clear()
        return work(*arguments, **options), *seen

    model, cpu = small_model("bert"), torch.device("cpu")
    person = emgzoo.simulate(movements=2, repetitions=2, trial_seconds=5)
    for asked, trains, stays in ((None, DEVICE, cpu), ("cpu", cpu, cpu), (DEVICE, DEVICE, DEVICE)):
        mine, used = trained_on(emgzoo.finetune, model, person, distil=False, device=asked)
        assert (used, mine.device, model.device) == (trains, stays, cpu)
        today, used = trained_on(emgzoo.adapt, mine, person, device=asked)
        assert (used, today.device) == (trains, stays)
        options = {"methods": "from-scratch", "device": asked}
        assert trained_on(emgzoo.evaluate, model, person, **options)[1] == trains
    mine.save("mine.safetensors")
    file = write_npz(tmp_path / "person.npz", person)
    assert trained_on(command, "adapt", "mine.safetensors", file)[1] == DEVICE
    assert trained_on(command, "adapt", "mine.safetensors", file, "--device", "cpu")[1] == cpu

    mine.cpu().register_forward_pre_hook(lambda model, _: seen.add(model.device))
    later = emgzoo.Recording(1.5 * person.emg, person.rate)
    assert trained_on(emgzoo.adapt, mine, later)[1:] == (cpu,)
    solve = MetaKernel.calibrate
    monkeypatch.setattr(MetaKernel, "calibrate", lambda m, t: seen.add(m.device) or solve(m, t))
    assert trained_on(emgzoo.finetune, small_model("metakernel"), person)[1] == cpu
    monkeypatch.setattr("emgzoo.inference.devices._GPU", "cuda:99")  # in sight, but not working
    assert trained_on(emgzoo.finetune, model, person, distil=False)[1] == cpu


def test_a_free_hand_and_pairs_are_calibrated_as_on_the_cpu():
    hand, pairs = free_hand(0, 12), worn((0, 1, 2, 3), seconds=1)
    for name, recording, options in (
        ("metakernel", hand, {}),
        ("metakernel-gesture", pairs, {"combine": [(1, 3)]}),
    ):
        here, there = (
            emgzoo.finetune(emgzoo.load(name).to(device), recording, **options).predict(recording)
            for device in ("cpu", DEVICE)
        )
        field = "angles" if name == "metakernel" else "gesture_probabilities"
        size = abs(getattr(here, field)).max()
        assert getattr(there, field) == pytest.approx(getattr(here, field), abs=0.02 * size)


def test_the_doctor_finds_that_it_agrees_with_the_cpu(command):
    status, out, _ = command("doctor", "--device", "strict:0")
    assert status == 0 and "ok     strict:0, finetune" in out, out


def test_a_study_calibrates_on_the_gpu_that_it_was_given(
    command, db1, monkeypatch, tmp_path, no_pictures
):
    from emgzoo.evaluation import methods
    from tests.helpers import write_yaml

    seen, finetune = [], methods.finetune
    monkeypatch.setattr(
        methods, "finetune", lambda m, *a, **k: seen.append(m.device.type) or finetune(m, *a, **k)
    )
    study = {
        "data": {"class_path": "NinaproDataModule", "root": str(db1)},
        "subjects": [1],
        "models": {"kernel": {"finetune": "metakernel"}},
    }
    file = write_yaml(tmp_path / "study.yaml", study)
    assert command("compare", file, "--device", "strict")[0] == 0
    assert seen == ["strict"]


EVERY_CHANGE = {"hold_share": 0.5, "cut_share": 0.5, "flutter": 0.5, "noise_floor": 0.6}
EVERY_CHANGE |= {"exponent": 0.2, "lag": 0.06, "channel_order": "shuffle"}


@pytest.mark.parametrize(
    ("room", "workers", "has_workers"), [(2**30, None, False), (0, None, True), (0, 0, False)]
)
def test_batches_are_the_cpus_whether_or_not_the_frames_fit(
    room, workers, has_workers, monkeypatch
):
    monkeypatch.setattr("emgzoo.data.windows._MOST_BYTES", room)
    model, seen = small_model("lstm", front_end={"scaling": "whiten"}), []
    settings = {"batch_size": 8, "batches_per_epoch": 3, "num_workers": workers}
    settings |= {"augment": {"gain": 0.1, "warp": 0.1, "function": lambda x: x.roll(1, 2)}}
    episodes = Episodes(support=32, queries=8, **EVERY_CHANGE)
    data = RecordingsDataModule(simulated_person(model), episodes=episodes, **settings)
    model.on_train_batch_start = lambda batch, _: seen.append(batch)
    fit(model, data, limit_val_batches=0)
    loader = model.trainer.train_dataloader
    assert bool(loader.num_workers) == has_workers
    assert [source.is_on_device for source in loader.dataset.sources] == [bool(room)] * 2
    on_cpu = list(data.train_dataloader())
    torch.testing.assert_close(move_data_to_device(seen, "cpu"), on_cpu, rtol=0, atol=0)


@pytest.mark.parametrize(
    "settings",
    [
        EVERY_CHANGE,
        {"by_gesture": True, "unfamiliar_share": 1},
        {"by_gesture": True, "combine": True},
    ],
)
def test_no_kind_of_episode_waits(settings):
    names = {0: "rest", 1: "fist", 2: "flexion", 3: "fist+flexion"}
    person = worn((0, 1, 2, 3) * 4, seconds=1)
    repetition = 1 + 4 * np.arange(len(person)) // len(person)
    person = replace(person, gesture_names=names, repetition=repetition)
    model = small_model("metakernel", targets=["gesture"], front_end={"window": 0.08})
    data = RecordingsDataModule(person, episodes=Episodes(32, 8, **settings))
    model.fit_front_end(data)
    batches = data.mixed_episodes()
    batches.windows.to(DEVICE)
    waits.clear()
    devices = apply_to_collection(
        [batches[0, n] for n in range(6)], torch.Tensor, lambda x: x.device
    )
    assert not waits and "cpu" not in str(devices)
