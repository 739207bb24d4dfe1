"""Pretraining without labels, from the files to a calibrated model."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import Trainer

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.data import RecordingsDataModule
from emgzoo.training.recipe import instantiate, override
from emgzoo.training.run import run_recipe
from tests.helpers import ROOT, small_model, small_recipe, write_npz, write_yaml
from tests.training.sabotage import assert_same_weights, run_until_it_breaks

pytestmark = pytest.mark.usefixtures("brief_calibration")

QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
QUIET |= {"enable_checkpointing": False, "max_epochs": 1}


def bare(recording):
    return emgzoo.Recording(recording.emg, recording.rate, subject=recording.subject)


def masked_recipe(root, out):
    callbacks = [{"class_path": "tests.training.sabotage.Sabotage"}]
    trainer = {"max_epochs": 3, "callbacks": callbacks}
    return small_recipe(root, out, "fit", model={"masking": 0.4}, trainer=trainer)


@pytest.fixture(scope="module")
def files(tmp_path_factory, person):
    return write_npz(tmp_path_factory.mktemp("bare") / "emg.npz", bare(person))


@pytest.fixture(scope="module")
def run(files, tmp_path_factory):
    return run_recipe(masked_recipe(files, tmp_path_factory.mktemp("runs")))


def test_validation_picks_the_epoch_by_reconstruction(run, files):
    rows = csv.DictReader((run / "metrics.csv").read_text().splitlines())
    scores = [float(row["val/reconstruction_r2"]) for row in rows]
    assert max(scores) > scores[0]
    (again,) = Trainer(**QUIET).validate(
        emgzoo.load(run), RecordingsDataModule(files), verbose=False
    )
    assert again["val/score"] == pytest.approx(max(scores), abs=1e-5)


def test_it_gives_no_angles_until_it_is_calibrated(run, person, tmp_path):
    model = emgzoo.load(run)
    assert model.needs_calibration and "without labels; needs finetune" in repr(model)
    for use in (
        lambda: model.predict(person),
        lambda: model.stream(100),
        lambda: model.export(tmp_path / "model.onnx"),
        lambda: model.decode(torch.zeros(1, *model.pipeline.window_shape)),
        lambda: emgzoo.score(model, person),
        lambda: Trainer(**QUIET).predict(model, RecordingsDataModule(bare(person))),
    ):
        with pytest.raises(EmgzooError, match="calibrate it first"):
            use()
    mine = emgzoo.finetune(model, person, steps=2, distil=False, progress=False)
    assert mine.provenance["calibration"]["replaced"] == ["head.weight", "head.bias"]
    mine.save(tmp_path / "mine.safetensors")
    loaded = emgzoo.load(tmp_path / "mine.safetensors")
    assert loaded.predict(person).angles.shape[1] == 10 and not loaded.hparams.masking
    assert model.hparams.masking == 0.4


def test_a_recipe_that_starts_from_it_learns_angles_unless_it_masks(run, db1, tmp_path):
    recipe = small_recipe(db1, tmp_path, "fit", pretrained=str(run), data={"subjects": [1]})
    assert instantiate(override(recipe, {"model.masking": 0.2}), "").model.learns_without_labels
    model = emgzoo.load(run_recipe(override(recipe, {"trainer.max_epochs": 0})))
    assert model.outputs == {"angles": 10} and not model.needs_calibration
    assert torch.equal(model.embed.weight, emgzoo.load(run).embed.weight)


@pytest.mark.slow
def test_a_study_calibrates_it_and_pretrains_it_by_folds(run, db1, command, no_pictures, tmp_path):
    write_yaml(tmp_path / "masked.yaml", small_recipe(db1, "runs", model={"masking": 0.4}))
    study = {
        "data": {"class_path": "NinaproDataModule", "root": str(db1), "train": [1], "test": [2]},
        "subjects": [1, 2],
        "folds": 2,
        "set": {"finetune.mode": "head", "finetune.distil": False, "trainer.max_steps": 2},
        "models": {"saved": {"finetune": str(run)}, "folded": {"pretrain": "masked.yaml"}},
    }
    status, out, _ = command("compare", write_yaml(tmp_path / "study.yaml", study))
    assert status == 0 and "failed" not in out, out
    runs = list(tmp_path.glob("runs/study/pretraining/*/model.safetensors"))
    assert [emgzoo.load(file).pipeline.targets for file in runs] == [{}, {}]


def test_a_trainer_goes_on_masking_until_told_otherwise(run, person):
    model, data = emgzoo.load(run), RecordingsDataModule(person, batches_per_epoch=1)
    with pytest.warns(EmgzooWarning, match=r"model\.set_masking\(0\)"):
        Trainer(**QUIET).fit(model, data)
    model.set_masking(0)
    Trainer(**QUIET).fit(model, data)
    assert "r" in model.evaluation.mean and "labels" not in model.provenance["training"]
    model.set_masking(0.5)
    Trainer(**QUIET).fit(model, data)
    assert model.needs_calibration and model.provenance["training"]["labels"] is False


@pytest.mark.parametrize("architecture", ["sbert", "lstm"])
def test_labels_in_the_files_change_nothing(architecture):
    people = [emgzoo.simulate(n, movements=1, trial_seconds=1, joints=3 + n) for n in range(3)]
    people[0] = replace(people[0], angles=np.full_like(people[0].angles, np.nan))
    weights = []
    for recordings in (people, list(map(bare, people))):
        torch.manual_seed(0)
        model = small_model(architecture, masking=0.4)
        Trainer(**QUIET).fit(model, RecordingsDataModule(recordings, split="subject"))
        weights.append(model.state_dict())
    torch.testing.assert_close(*weights, rtol=0, atol=0)


@pytest.mark.slow
def test_it_resumes_exactly(run, files, tmp_path):
    recipe = masked_recipe(files, tmp_path) | {"resume": True, "checkpoint_every": 0}
    run_until_it_breaks(recipe)
    assert_same_weights(run, run_recipe(recipe))


def test_a_users_trainer_resumes_it(files, tmp_path):
    first, second = (small_model("lstm", masking=0.4) for _ in range(2))
    (trainer := Trainer(**QUIET)).fit(first, RecordingsDataModule(files, batches_per_epoch=2))
    trainer.save_checkpoint(path := tmp_path / "last.ckpt")
    trainer = Trainer(**QUIET | {"max_epochs": 2})
    trainer.fit(second, RecordingsDataModule(files, batches_per_epoch=2), ckpt_path=path)
    assert trainer.global_step == 4 and second.needs_calibration
    assert type(first).load_from_checkpoint(path, weights_only=True).hparams.masking == 0.4


def test_its_head_is_replaced_even_with_as_many_joints_as_channels(person):
    model = small_model("lstm", masking=0.4, front_end={"window": 0.2})
    model.fit_front_end(RecordingsDataModule(person))
    mine = emgzoo.finetune(model, person, steps=0, distil=False, progress=False)
    assert mine.provenance["calibration"]["replaced"] == ["head.weight", "head.bias"]


def test_a_model_that_was_saved_without_labels_still_opens(person):
    model = emgzoo.load(ROOT / "tests/fixtures/masked-v3.safetensors")
    assert model.needs_calibration and model.hparams.masking == 0.4
    mine = emgzoo.finetune(model, person, mode="head", distil=False, progress=False)
    assert emgzoo.score(mine, person, allow_seen=True)["r"] > 0.6


def test_a_subclass_with_a_masking_of_its_own_keeps_it(person):
    class Blanking(emgzoo.models.LSTM):
        def __init__(self, masking=0.1, **options):
            super().__init__(**options)
            self.masking = masking

    model = Blanking(masking=0.2, width=4)
    model.fit_front_end(RecordingsDataModule(person))
    assert model.outputs == {"angles": 10} and model.copy().masking == 0.2


def test_mistakes(person):
    for share in (1, -0.1, 40, "half"):
        with pytest.raises(EmgzooError, match="give a share below 1"):
            small_model("fit", masking=share)
    with pytest.raises(EmgzooError, match="no linear head"):
        small_model("le-convmn", masking=0.4)
    with pytest.raises(EmgzooError, match=r"set model\.masking"):
        small_model("fit").fit_front_end(RecordingsDataModule(bare(person)))
    one_channel = RecordingsDataModule(emgzoo.Recording(person.emg[:, :1], 100))
    with pytest.raises(EmgzooError, match="nothing to hide"):
        small_model("lstm", masking=0.4, front_end={"window": 0.2}).fit_front_end(one_channel)
    with pytest.warns(EmgzooWarning, match="no repetition is marked in recording, so it is not"):
        RecordingsDataModule([person, bare(person)]).setup()
