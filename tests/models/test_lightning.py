"""Hooks, callbacks, loggers and the Tuner work as they do with any LightningModule."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning import Trainer
from lightning.pytorch import callbacks
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch import nn

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.data import RecordingsDataModule
from emgzoo.models import FIT, TCN, AngleDecoder, MetaKernel, wrap
from emgzoo.models.core.decoder import Decoder
from tests.helpers import small_model, small_recipe, write_npz, write_yaml
from tests.models.plain_modules import Recurrent

pytestmark = pytest.mark.usefixtures("brief_calibration")

PERSON = emgzoo.simulate(movements=2, repetitions=4, trial_seconds=2)
FIRST, SECOND = (PERSON.select(repetitions=[n]) for n in (1, 2))
QUIET = {"enable_checkpointing": False, "enable_progress_bar": False, "logger": False}
QUIET |= {"enable_model_summary": False, "limit_val_batches": 0, "max_epochs": 1}


@pytest.fixture(autouse=True)
def _own_folder_and_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


class Rates(callbacks.Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, *_):
        self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])


def data(**settings):
    return RecordingsDataModule(PERSON, **{"batches_per_epoch": 20, "batch_size": 8} | settings)


def train(model, *given, **settings):
    Trainer(callbacks=list(given), **QUIET | settings).fit(model, data())
    return model


def tune(*given, model=None, **options):
    model = small_model("tcn", channels=10) if model is None else model
    options = {"steps": 6, "distil": False, "progress": False} | options
    return emgzoo.finetune(model, FIRST, callbacks=list(given), **options)


def assert_same(weights, others):
    torch.testing.assert_close(dict(weights), dict(others), rtol=0, atol=0)


def test_finetune_runs_the_copys_own_hooks_at_the_planned_rate():
    class Plain(TCN):
        def training_step(self, batch, batch_idx):
            return self.blocks[0].first.bias.sum()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), self.learning_rate)

    model, given = Plain(channels=10, widths=[4]), []
    watch = callbacks.LambdaCallback(on_train_start=lambda _, module: given.append(module))
    tuned = tune(watch, model=model, learning_rate=0.1)
    # The gradient is four ones, and is clipped to a length of 1.
    expected = model.blocks[0].first.bias - 6 * 0.1 * 0.5
    torch.testing.assert_close(tuned.blocks[0].first.bias, expected)
    assert given == [tuned] and type(tuned) is Plain and tuned.hparams == model.hparams


def test_a_subclass_may_optimise_by_hand():
    class ByHand(TCN):
        def training_step(self, batch, batch_idx):
            self.optimizers().zero_grad()
            self.manual_backward(self.loss(batch))
            self.optimizers().step()

    (model := ByHand(channels=10, widths=[4])).automatic_optimization = False
    assert tune(model=model).provenance["calibration"]["steps"] == 6


def test_from_pretrained_brings_weights_front_end_and_provenance(calibrated):
    class Mine(FIT):
        pass

    mine, shipped = Mine.from_pretrained("fit", learning_rate=1e-5), emgzoo.load("fit")
    assert type(mine) is Mine and mine.provenance == shipped.provenance and not mine.training
    assert emgzoo.score(mine, FIRST) == emgzoo.score(shipped, FIRST)
    assert type(AngleDecoder.from_pretrained("fit")) is FIT
    calibrated.save("me.safetensors")
    smooth = {"smoother": "exponential"}
    got = MetaKernel.from_pretrained("me.safetensors", front_end=smooth).predict(FIRST[0])
    expected = calibrated.with_smoothing(**smooth).predict(FIRST[0])
    np.testing.assert_array_equal(got.angles, expected.angles)
    np.testing.assert_array_equal(got.confidence, expected.confidence)


def test_from_pretrained_opens_an_unregistered_class_and_refuses_what_does_not_fit():
    class Gated(TCN):
        def __init__(self, **options):
            super().__init__(**options)
            self.gate = nn.Linear(2, 2)

    with pytest.warns(EmgzooWarning, match=r"nothing for gate\.bias, gate\.weight of Gated"):
        gated = Gated.from_pretrained("tcn")
    with pytest.warns(EmgzooWarning, match="not registered"):
        gated.save("gated.safetensors")
    with warnings.catch_warnings(action="error"):
        assert_same(Gated.from_pretrained("gated.safetensors").state_dict(), gated.state_dict())
    with pytest.raises(EmgzooError, match=r"TCN cannot be built .* builds on FIT"):
        TCN.from_pretrained("fit")
    with pytest.raises(EmgzooError, match=r"weights of fit don't fit FIT: embed\.bias"):
        FIT.from_pretrained("fit", width=16)
    assert FIT.from_pretrained("fit", front_end={"span": 0.2}).needs_calibration


def test_a_rate_that_is_set_on_the_model_holds_for_a_trainer_and_finetune():
    model = small_model("tcn")
    tune(usual := Rates(), model=model, steps=19)
    model.learning_rate = 1e-5
    tune(tuned := Rates(), model=model, steps=19)
    tune(given := Rates(), model=TCN.from_pretrained("tcn", learning_rate=1e-4), steps=19)
    train(model, trained := Rates())
    peaks = [max(each.seen) for each in (usual, tuned, given, trained)]
    assert peaks == pytest.approx([2e-3, 1e-5, 1e-4, 1e-5], rel=0.02)


@pytest.mark.parametrize("schedule", ["cosine", "constant"])
@pytest.mark.parametrize("updates", [True, False])
def test_the_rate_finder_leaves_no_trace_but_its_suggestion(schedule, updates):
    model = small_model("tcn", channels=10, schedule=schedule)
    plain = copy.deepcopy(model)
    finder = callbacks.LearningRateFinder(
        num_training_steps=16, early_stop_threshold=None, update_attr=updates
    )
    train(model, finder)
    if updates:
        plain.learning_rate = finder.optimal_lr.suggestion()
    assert_same(model.state_dict(), train(plain).state_dict())


def test_the_rate_finder_in_finetune_keeps_the_calibration():
    finder = callbacks.LearningRateFinder(num_training_steps=16, early_stop_threshold=None)
    tuned = tune(finder, rates := Rates(), steps=19)
    assert max(rates.seen) == pytest.approx(finder.optimal_lr.suggestion(), rel=0.02)
    assert tuned.provenance["calibration"]["steps"] == 19 and tuned.learning_rate == 1e-3
    assert tuned.predict(SECOND[0]).confidence is not None and not list(Path().iterdir())


def test_the_tuner_finds_a_rate_and_a_batch_size():
    model, source, trainer = small_model("tcn"), data(), Trainer(**QUIET)
    found = Tuner(trainer).lr_find(model, source, num_training=16, early_stop_threshold=None)
    assert model.hparams.learning_rate == found.suggestion()
    size = Tuner(trainer).scale_batch_size(model, source, init_val=2, max_trials=2)
    assert len(next(iter(source.train_dataloader()))["windows"]) == size > 2


def test_the_tuner_tries_a_loaded_model_in_training_mode():
    model, source, modes = small_model("tcn"), data(), set()
    model.fit_front_end(source)
    model.eval().head.weight.register_hook(lambda _: modes.add(model.training))
    Tuner(Trainer(**QUIET)).lr_find(model, source, num_training=16)
    assert modes == {True}


def test_a_logger_gets_the_hyperparameters_as_they_are_trained():
    (model := small_model("tcn")).learning_rate = 0.02
    train(model, logger=(logger := CSVLogger("logs")))
    logged = yaml.safe_load(Path(logger.log_dir, "hparams.yaml").read_text())
    assert (logged["learning_rate"], logged["channels"]) == (0.02, 10)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_checkpoint_opens_whole_with_the_averaged_weights(is_wrapped):
    sizes, model = {"channels": 10, "outputs": 10}, None
    if is_wrapped:
        model = wrap(Recurrent(**sizes), front_end={"window": 0.32}, arguments=sizes)
    keep = callbacks.ModelCheckpoint("kept")
    tuned = tune(callbacks.EMAWeightAveraging(decay=0.9), keep, model=model)
    for opener in (emgzoo.load, type(tuned).load_from_checkpoint):
        got, expected = (m.predict(SECOND[0]) for m in (opener(keep.best_model_path), tuned))
        np.testing.assert_array_equal(got.angles, expected.angles)
        np.testing.assert_array_equal(got.confidence, expected.confidence)


def test_validation_keeps_the_averaged_weights_that_it_scored():
    keep = callbacks.ModelCheckpoint("kept", monitor="val/loss")
    average = callbacks.EMAWeightAveraging(decay=0.5)
    tuned = tune(average, keep, validation=SECOND, from_scratch=True)
    assert tuned.provenance["calibration"]["validation"]["loss"] == keep.best_model_score.item()
    assert_same(tuned.state_dict(), emgzoo.load(keep.best_model_path).state_dict())


def test_averaging_copies_a_model_that_is_sized_for_the_data():
    assert train(small_model("tcn"), callbacks.EMAWeightAveraging(decay=0.9)).channels == 10


def run_with(callback, command, **arguments):
    PERSON.save("person.h5")
    given = {"class_path": f"lightning.pytorch.callbacks.{callback}", "init_args": arguments}
    recipe = small_recipe("person.h5", "runs", "tcn", trainer={"callbacks": [given]})
    status, _, errors = command("fit", write_yaml(Path("recipe.yaml"), recipe))
    assert status == 0, errors
    return emgzoo.load("runs/run"), torch.load("runs/run/last.ckpt")


def test_a_recipe_saves_the_averaged_weights_that_it_validated(command):
    model, last = run_with("EMAWeightAveraging", command, decay=0.8)
    assert not model.head.weight.equal(last["current_model_state"]["head.weight"])
    (scores,) = Trainer(**QUIET | {"limit_val_batches": None}).validate(
        model, data(), verbose=False
    )
    assert scores["val/score"] == pytest.approx(last["callbacks"]["KeepResults"]["best"], abs=1e-6)


def test_a_recipe_saves_the_stochastic_average(command):
    model, last = run_with("StochasticWeightAveraging", command, swa_lrs=1e-3, swa_epoch_start=1)
    averaged = last["callbacks"]["StochasticWeightAveraging"]["average_model_state"]
    assert_same(model.state_dict(), averaged)


def test_accumulated_batches_make_one_step():
    tuned = tune(callbacks.GradientAccumulationScheduler({0: 2}), rates := Rates(), steps=40)
    assert tuned.provenance["calibration"]["steps"] == 40 and len(rates.seen) == 80


def test_stochastic_averaging_gets_its_epochs_and_new_statistics():
    average = callbacks.StochasticWeightAveraging(1e-4)
    tuned = tune(average, rates := Rates(), model=small_model("fit"), steps=10)
    assert average.n_averaged == 3 and len(rates.seen) == 11
    assert tuned.stages[0].norm.num_batches_tracked == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: callbacks.EarlyStopping("val/loss", patience=2),
        lambda: callbacks.EMAWeightAveraging(decay=0.5),
        lambda: callbacks.ModelPruning("l1_unstructured", amount=0.1),
    ],
)
def test_a_callback_serves_a_second_call_as_it_did_the_first(make):
    callback, model = make(), small_model("tcn")
    options = {"model": model, "validation": SECOND, "from_scratch": True}
    assert_same(tune(callback, **options).state_dict(), tune(callback, **options).state_dict())


@pytest.mark.parametrize("validation", [None, SECOND])
def test_pruning_lasts(validation):
    pruning = callbacks.ModelPruning("l1_unstructured", amount=0.5, parameter_names=["weight"])
    tuned = tune(pruning, steps=2, validation=validation, distil=True)
    weights = torch.cat([w.flatten() for n, w in tuned.named_parameters() if "weight" in n])
    assert (weights == 0).float().mean() == pytest.approx(0.75, abs=1e-3)


def test_fit_trains_on_after_it_is_pruned():
    pruning = callbacks.ModelPruning("l1_unstructured", amount=0.5, use_global_unstructured=False)
    model = train(small_model("fit"), pruning, max_epochs=2, limit_train_batches=2)
    assert (model.stages[0].downsample.weight == 0).float().mean() == 0.75


class Thawing(callbacks.BaseFinetuning):
    def freeze_before_training(self, model):
        self.freeze(model.embed)

    def finetune_function(self, model, epoch, optimizer):
        if epoch == 1:
            self.unfreeze_and_add_param_group(model.embed, optimizer, lr=1e-6)


def test_layers_that_a_callback_thaws_take_its_rate_even_after_a_resume():
    model, keep = small_model("fit", channels=10), callbacks.ModelCheckpoint()
    before, settings = model.embed.weight.clone(), QUIET | {"enable_checkpointing": True}
    Trainer(callbacks=[Thawing(), keep], **settings | {"max_epochs": 2}).fit(model, data())
    trainer = Trainer(callbacks=[Thawing(), keep], **settings | {"max_epochs": 3})
    trainer.fit(model, data(), ckpt_path=keep.best_model_path)
    assert [group["lr"] for group in trainer.optimizers[0].param_groups[1:]] == [1e-6]
    assert 0 < (model.embed.weight - before).abs().max() < 2 * 40 * 1e-6


def test_the_cosine_ends_with_a_run_whose_accumulation_changes():
    accumulating = callbacks.GradientAccumulationScheduler({0: 2, 1: 4})
    train(small_model("tcn"), accumulating, rates := Rates(), max_epochs=2)
    progress = 15 / 16  # the last of 10 + 5 steps
    assert rates.seen[-1] == pytest.approx(1e-3 * (1 + np.cos(np.pi * (progress - 0.1) / 0.9)) / 2)


def test_several_loaders_each_get_a_loss():
    (model := small_model("tcn")).fit_front_end(source := data())
    loaders = [source.val_dataloader(), source.test_dataloader()]
    each = Trainer(**QUIET).test(model, loaders, verbose=False)
    (alone,) = Trainer(**QUIET).test(model, loaders[1], verbose=False)
    assert each[1]["test/loss/dataloader_idx_1"] == alone["test/loss"]


def test_loaders_are_not_scored_against_the_datamodule_of_an_earlier_call():
    model, source = small_model("tcn"), data()
    trainer = Trainer(**QUIET | {"limit_val_batches": None})
    (expected,) = trainer.validate(model, source, verbose=False)
    (scores,) = trainer.test(model, source.val_dataloader(), verbose=False)
    assert scores["test/r"] == expected["val/r"]
    assert list(trainer.test(model, source.train_dataloader(), verbose=False)[0]) == ["test/loss"]


def test_a_validation_that_was_interrupted_leaves_no_outputs_behind():
    model, source = small_model("tcn"), data()
    failing = callbacks.LambdaCallback(on_validation_batch_end=lambda *_: 1 / 0)
    settings = QUIET | {"limit_val_batches": None}
    with pytest.raises(ZeroDivisionError):
        Trainer(callbacks=failing, **settings).validate(model, source)
    nn.init.ones_(model.head.bias)
    first, second = (Trainer(**settings).validate(model, source, verbose=False) for _ in range(2))
    assert first == second


@pytest.mark.slow
def test_lightnings_own_command_line_tests_the_checkpoint_that_it_wrote(monkeypatch):
    monkeypatch.setattr("sys.argv", ["cli"])
    write_npz(Path("person.npz"), PERSON)
    flags = ["--model=emgzoo.models.TCN", "--model.widths=[8]", "--trainer.max_steps=2"]
    flags += ["--data=emgzoo.data.RecordingsDataModule", "--data.root=person.npz"]
    fitted = LightningCLI(args=["fit", *flags], save_config_callback=None)
    file = fitted.trainer.checkpoint_callback.best_model_path
    tested = LightningCLI(args=["test", *flags, "--ckpt_path", file], save_config_callback=None)
    for model in (tested.model, TCN.load_from_checkpoint(file), emgzoo.load(file)):
        assert_same(model.state_dict(), fitted.model.state_dict())


@pytest.mark.parametrize("name", ["fit", "metakernel"])
def test_what_was_trained_in_double_precision_is_calibrated_in_float32(name):
    expected = tune(model=emgzoo.load(name), steps=2).state_dict()
    assert_same(tune(model=emgzoo.load(name).double(), steps=2).state_dict(), expected)


@pytest.mark.filterwarnings("error:You requested to overfit")
@pytest.mark.parametrize("episodes", [None, {"support": 8, "queries": 8}])
def test_overfitting_gives_the_same_batches_in_each_epoch(episodes):
    seen = []
    note = callbacks.LambdaCallback(on_train_batch_start=lambda *given: seen.append(given[2]))
    trainer = Trainer(callbacks=note, overfit_batches=2, **QUIET | {"max_epochs": 2})
    trainer.fit(small_model("tcn"), data(episodes=episodes))
    torch.testing.assert_close(seen[:2], seen[2:], rtol=0, atol=0)
    assert not seen[0]["windows"].equal(seen[1]["windows"])


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_frozen_layer_keeps_its_statistics_under_a_trainer(is_loaded):
    model = small_model("fit", channels=10).train(not is_loaded)
    model.stages[0].requires_grad_(False).eval()
    before = copy.deepcopy(model.stages)
    train(model)
    assert_same(model.stages[0].state_dict(), before[0].state_dict())
    assert not model.stages[2].norm.running_mean.equal(before[2].norm.running_mean)


def test_a_compiled_model_or_part_is_the_same_model():
    model = small_model("tcn")
    expected = tune(model=model, steps=0).state_dict()
    assert_same(tune(model=torch.compile(model, backend="eager"), steps=0).state_dict(), expected)
    model.blocks = torch.compile(model.blocks, backend="eager")
    with torch.compiler.set_stance("force_eager"):
        tune(model=model, steps=0).save("me.safetensors")
    assert_same(emgzoo.load("me.safetensors").state_dict(), expected)


def test_settings_are_taken_as_a_recipe_writes_them():
    def first_batch(**settings):
        torch.manual_seed(0)
        return next(iter(data(front_end={}, **settings).train_dataloader()))["windows"]

    varied = first_batch(augment={"gain": 0.3})
    assert varied.equal(first_batch(augment=emgzoo.data.Augment(0.3)))
    assert not varied.equal(first_batch())
    with pytest.raises(EmgzooError, match="did you mean 'gain'"):
        data(episodes={"augment": {"gian": 0.3}})


def test_an_encoder_with_a_head_for_each_target_learns_them_all():
    class Both(Decoder):
        default_outputs = {"angles": 1, "gesture": 2}  # noqa: RUF012

        def __init__(self, **options):
            super().__init__(**options)
            self.embed = nn.Linear(self.frame_size, 32)
            self.add_heads(32)

        def encode(self, windows):
            return self.embed(windows.mean(dim=1).flatten(1)).relu()

    tuned = tune(model=Both(front_end={"window": 0.2}), steps=100, learning_rate=0.02)
    scores = emgzoo.score(tuned, SECOND)
    assert scores["r"] > 0.7 and scores["accuracy"] > 0.7
