"""Plain modules: on our DataModules, wrapped as models, and named by recipes and studies."""

import json
import pickle

import numpy as np
import pytest
import safetensors.torch
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from torch import nn

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.data import RecordingsDataModule
from emgzoo.models import registry, wrap
from emgzoo.storage.model_header import read_model_header
from emgzoo.training.recipe import instantiate, read_recipe
from emgzoo.training.run import run_recipe
from tests.helpers import small_model, small_recipe, write_yaml
from tests.models.plain_modules import TCN, Lit, Recurrent

pytestmark = pytest.mark.usefixtures("brief_calibration")

SHORT = {"window": 0.32}
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
QUIET |= {"enable_checkpointing": False, "max_epochs": 1}
BRIEFLY = {"steps": 2, "distil": False, "progress": False}


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    torch.manual_seed(0)


@pytest.fixture
def data(person):
    return RecordingsDataModule(person, front_end=SHORT)


def linear(outputs, inputs=80):
    return nn.Sequential(nn.Flatten(), nn.Linear(inputs, outputs))


def test_batches_are_scaled_by_the_training_split_alone(person):
    def first_batch(recording):
        data = RecordingsDataModule(recording, front_end={"window": 0.04}, batch_size=9999)
        return next(iter(data.train_dataloader())), data

    batch, data = first_batch(person)
    assert batch.keys() == {"windows", "angles", "gesture"} and data.window_shape == (1, 10, 1)
    assert data.outputs == {"angles": 10, "gesture": 5}
    assert batch["angles"].std(dim=0).numpy() == pytest.approx(1, abs=0.02)
    assert batch["windows"].mean(dim=0).numpy() == pytest.approx(0, abs=0.02)
    louder = person[:]
    louder.emg = person.emg * np.where(np.isin(person.repetition, data.split.train), 1, 9)[:, None]
    torch.testing.assert_close(first_batch(louder)[0], batch)


def test_a_loop_without_a_trainer_gets_other_batches_in_each_epoch(data):
    loader = data.train_dataloader()
    firsts = [next(iter(each))["angles"] for each in (loader, loader, data.train_dataloader())]
    assert len({first.sum().item() for first in firsts}) == 3
    loader.sampler.set_epoch(0)
    assert torch.equal(next(iter(loader))["angles"], firsts[0])


def test_targets_that_are_missing(person):
    gappy = person[:]
    gappy.angles = np.where(np.arange(len(person))[:, None] < 50, np.nan, person.angles)
    with pytest.warns(EmgzooWarning, match=r"targets=\['angles'\] leaves those out"):
        RecordingsDataModule(gappy, front_end=SHORT).train_dataloader()
    batches = RecordingsDataModule(gappy, front_end=SHORT, targets=["angles"]).train_dataloader()
    assert not any(batch["angles"].isnan().any() for batch in batches)
    bare = emgzoo.Recording(person.emg, 100)
    assert list(next(iter(RecordingsDataModule(bare, front_end={}).train_dataloader()))) == [
        "windows"
    ]
    with pytest.raises(EmgzooError, match="has no force"):
        RecordingsDataModule(person, targets=["force"]).train_dataloader()
    with pytest.raises(EmgzooError, match=r"give it front_end=\{"):
        Trainer(**QUIET).fit(Lit(), RecordingsDataModule(person))
    with pytest.raises(EmgzooError, match="another window than the model's own"):
        small_model("fit").fit_front_end(RecordingsDataModule(person, front_end=SHORT))


def test_a_module_that_its_user_trained_predicts_as_it_did_on_the_batches(data, person, tmp_path):
    Trainer(**QUIET).fit(module := Lit(), data)
    scaled = torch.cat(Trainer(**QUIET).predict(module, data)).numpy()
    model, test = wrap(module, data), data.load_part("test")
    angles = np.concatenate([model.predict(stretch).angles for stretch in test])
    learnt = np.concatenate([stretch.angles[3::4] for stretch in data.load_part("train")])
    expected = scaled * learnt.std(axis=0) + learnt.mean(axis=0)
    np.testing.assert_allclose(angles, expected, atol=1e-3)
    assert emgzoo.score(model, test)["r"] > 0.6

    module.train()  # which must not switch its dropout on for predictions
    streamed = model.stream(100, "torch").push(test[0].emg).angles
    np.testing.assert_allclose(streamed, angles[: len(streamed)], atol=1e-3)
    model.save(tmp_path / "lit.safetensors")
    for again in (emgzoo.load(tmp_path / "lit.safetensors"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(again.predict(person).angles, model.predict(person).angles)


def test_its_own_training_step_gives_the_loss_and_may_log(data, person):
    class Shrinking(Lit):
        def training_step(self, batch, batch_idx):
            self.log("size", size := self.layers[2].weight.square().sum())
            return {"loss": size}

    model, logged = wrap(module := Shrinking(), data), {}
    watch = LambdaCallback(on_train_end=lambda trainer, _: logged.update(trainer.callback_metrics))
    options = BRIEFLY | {"steps": 30, "learning_rate": 0.02}
    tuned = emgzoo.finetune(model, person, callbacks=watch, **options)
    assert tuned.network.layers[2].weight.norm() < 0.2 * module.layers[2].weight.norm()
    assert "size" in logged and "log" not in vars(tuned.network)
    assert emgzoo.finetune(model, person, loss="mse", **options).network.layers[2].weight.norm() > 1


def test_loading_imports_nothing_and_its_advice_works(data, tmp_path):
    wrap(Lit(), data).save(file := tmp_path / "lit.safetensors")
    registry._registered.clear()
    with pytest.raises(EmgzooError, match="register_architecture"):
        emgzoo.load(file)
    assert emgzoo.register_architecture(Lit) is Lit
    assert type(emgzoo.load(file).network) is Lit


def test_what_it_predicts_follows_from_its_output(data, person):
    assert wrap(linear(5), data).predict(person).gesture_probabilities.shape[1] == 5
    both = wrap(TCN(), data)
    assert both.target_names == ("angles", "gesture") and both.architecture == "plain-tcn"
    alike = RecordingsDataModule(emgzoo.simulate(movements=2, joints=3), front_end=SHORT)
    with pytest.raises(EmgzooError, match="name that with targets"):
        wrap(linear(3), alike)
    assert wrap(linear(3), alike, targets=["gesture"]).outputs == {"gesture": 3}


def test_a_module_that_is_still_to_be_trained(person):
    model = wrap(module := linear(5), front_end=SHORT, targets=["gesture"])
    before = module[1].weight.clone()
    with pytest.raises(EmgzooError, match="calibrate it first"):
        model.predict(person)
    tuned = emgzoo.finetune(model, person, steps=60, learning_rate=0.03, progress=False)
    assert emgzoo.score(tuned, person, allow_seen=True)["accuracy"] > 0.7
    assert torch.equal(module[1].weight, before)
    Trainer(**QUIET).fit(model, RecordingsDataModule(person, batches_per_epoch=1))
    assert model.network is module and not torch.equal(module[1].weight, before)


def test_its_tuning_can_be_set(data, person):
    model = wrap(linear(10), data)
    model.tuning = model.tuning.given(3, None)
    assert emgzoo.finetune(model, person, distil=False).provenance["calibration"]["steps"] == 3


def test_from_scratch_keeps_no_weight(data, person):
    module = linear(10)
    fresh = emgzoo.finetune(wrap(module, data), person, from_scratch=True, steps=0, seed=1)
    assert not (fresh.network[1].weight == module[1].weight).any()
    module.scale = nn.Parameter(torch.ones(1))
    with pytest.raises(EmgzooError, match=r"nothing resets its network\.scale"):
        emgzoo.finetune(wrap(module, data), person, from_scratch=True, progress=False)


def test_other_channels_and_joints(data, tmp_path):
    other = emgzoo.simulate(channels=6, joints=4, movements=1, trial_seconds=1)
    with pytest.raises(EmgzooError, match=r"cannot read windows .* 6 channels.* take channels"):
        emgzoo.finetune(wrap(Recurrent(10, 10), data), other, **BRIEFLY)
    module = Recurrent(10, 10)
    module.gru.weight_hh_l0.requires_grad_(False)
    model = wrap(module, data, arguments={"channels": 10, "outputs": 10})
    tuned = emgzoo.finetune(model, other, mode="head", **BRIEFLY)
    assert torch.equal(tuned.network.gru.weight_hh_l0, module.gru.weight_hh_l0)
    assert not tuned.network.gru.weight_hh_l0.requires_grad
    tuned.save(tmp_path / "tuned.safetensors")
    loaded = emgzoo.load(tmp_path / "tuned.safetensors")
    assert np.array_equal(loaded.predict(other).angles, tuned.predict(other).angles)
    assert loaded.predict(other).angles.shape[1] == 4


def test_it_is_saved_only_if_it_would_load(data, person, tmp_path):
    file, loud = tmp_path / "model.safetensors", TCN(gain=2.0)
    for module, remedy in ((linear(10), "a class of your own"), (loud, "give wrap the arguments")):
        with pytest.raises(EmgzooError, match=remedy):
            wrap(module, data).save(file)
    assert not file.exists()
    with pytest.raises(EmgzooError, match="its output differs"):
        wrap(loud, data, arguments={"gain": 3.0})
    (model := wrap(loud, data, arguments={"gain": 2.0})).save(file)
    assert np.array_equal(emgzoo.load(file).predict(person).angles, model.predict(person).angles)


def test_mistakes(data, person):
    for call, fault in (
        (lambda: wrap(Lit, data), "build one"),
        (lambda: wrap(small_model("fit")), "an emgzoo model already"),
        (lambda: wrap(Lit(), RecordingsDataModule(person)), "with its front_end"),
        (lambda: wrap(Lit(inputs=7), data), r"cannot read windows.*data\.window_shape"),
        (
            lambda: wrap(Lit(joints=7), data, targets="angles"),
            r"\(batch, 7\), but .* \(batch, 10\)",
        ),
        (
            lambda: wrap(nn.Sequential(nn.Flatten(2), nn.GRU(10, 4)), data, targets="angles"),
            "tuple",
        ),
        (lambda: wrap(Lit(), targets=["angle"]), "did you mean 'angles'"),
        (lambda: wrap(TCN()), "lazy layers"),
        (lambda: emgzoo.finetune(wrap(TCN(), data), person, mode="head"), "call that layer head"),
    ):
        with pytest.raises(EmgzooError, match=fault):
            call()


def plain_recipe(db1, out, **model):
    recipe = small_recipe(db1, out, data={"subjects": [1]}, trainer={"max_epochs": 1})
    path = "tests.models.plain_modules.Recurrent"
    return recipe | {"model": {"class_path": path, "width": 6, "front_end": SHORT} | model}


@pytest.mark.slow
def test_a_recipe_trains_it_and_another_starts_from_it(db1, tmp_path):
    folder = run_recipe(recipe := plain_recipe(db1, tmp_path) | {"resume": True})
    model = emgzoo.load(folder)
    assert (model.network.gru.input_size, model.network.gru.hidden_size) == (10, 6)
    registry._registered.clear()
    assert run_recipe(read_recipe(folder / "recipe.yaml")) == run_recipe(recipe) == folder
    later = recipe | {"model": {}, "pretrained": str(folder), "name": "later"}
    later["trainer"] = later["trainer"] | {"max_epochs": 0}
    torch.testing.assert_close(emgzoo.load(run_recipe(later)).state_dict(), model.state_dict())
    with pytest.raises(EmgzooError, match=r"did you mean 'model\.width'"):
        instantiate(plain_recipe(db1, tmp_path, widht=3), "")
    with pytest.raises(EmgzooError, match=r"builds on torch\.nn\.Module"):
        instantiate(recipe | {"model": {"class_path": "pathlib.Path"}}, "")


@pytest.mark.slow
def test_a_study_scores_it(db1, command, no_pictures, tmp_path):
    write_yaml(tmp_path / "mine.yaml", plain_recipe(db1, "runs"))
    study = {"data": {"class_path": "NinaproDataModule", "root": str(db1)}, "subjects": [1]}
    study["models"] = {"mine": {"recipe": "mine.yaml"}}
    status, out, _ = command("compare", write_yaml(tmp_path / "study.yaml", study))
    assert status == 0 and "failed" not in out, out
    (result,) = tmp_path.glob("runs/study/*/mine-*.json")
    assert np.isfinite(json.loads(result.read_text())["result"]["scores"]["r"])


@pytest.mark.parametrize("place", ["architecture", "front_end"])
def test_a_pretrained_file_cannot_make_a_recipe_import(place, db1, tmp_path, monkeypatch):
    (tmp_path / "stranger.py").write_text("raise SystemExit('imported')", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    small_model("lstm").save(file := tmp_path / "model.safetensors")
    header = read_model_header(file)
    if place == "architecture":
        header["architecture"] = "stranger.Net"
    else:
        header["hyperparameters"]["front_end"]["mu"] = {"class_path": "stranger.Net"}
    safetensors.torch.save_file({"x": torch.ones(1)}, file, {"emgzoo": json.dumps(header)})
    with pytest.raises(EmgzooError, match=r"unknown architecture|name a class"):
        instantiate(small_recipe(db1, tmp_path, pretrained=str(file)) | {"model": {}}, "")
