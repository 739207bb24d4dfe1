"""`finetune` with the user's loss, teacher, validation, callbacks and logger."""

import csv
import os
import signal
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import emgzoo
from emgzoo import EmgzooError
from emgzoo.calibration.distillation import Teacher
from emgzoo.calibration.own_loss import OwnLoss
from emgzoo.data import RecordingsDataModule
from emgzoo.data.frames import FrameTable
from emgzoo.data.windows import Windows
from tests.armband import worn
from tests.helpers import small_model, write_npz

pytestmark = pytest.mark.usefixtures("brief_calibration")

PERSON = emgzoo.simulate(movements=2, repetitions=4, trial_seconds=2)
SHORT = {"window": 0.32, "smoother": "none"}
FIRST, SECOND = (PERSON.select(repetitions=[n]) for n in (1, 2))


def network():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return small_model("sbert", channels=10, loss="mse", dropout=0.0, front_end=SHORT)


def tune(model=None, recordings=FIRST, **options):
    model = model or network()
    usual = {"steps": 4, "distil": "teacher" in options, "progress": False}
    return emgzoo.finetune(model, recordings, **usual | options)


def pinball(predicted, true):
    error = true - predicted
    return torch.maximum(0.9 * error, -0.1 * error).mean()


class Pinball(emgzoo.models.SBERT):
    def criterion(self, predicted, true):
        return pinball(predicted, true)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"mode": "head"}, {"distil": True}])
def test_a_quantile_loss_gives_a_high_quantile(options):
    """No closed form for squared error may come after it, or in its place."""

    def share_above(model, **loss):
        model.learning_rate = 0.01
        tuned = tune(model, steps=30, **options, **loss)
        above = [tuned.predict(r).on_clock_of(r).angles > r.angles for r in FIRST]
        return np.concatenate(above).mean()

    usual, subclass = share_above(network()), Pinball(**network().hparams)
    subclass.load_state_dict(network().state_dict())
    assert share_above(network(), loss=pinball) == share_above(subclass) > usual + 0.15


def test_the_models_own_loss_by_name_changes_nothing():
    assert tune(loss="mse").head.weight.equal(tune().head.weight)
    assert not tune(loss="mae").head.weight.equal(tune().head.weight)


def test_losses_for_several_targets_skip_unknown_rows_and_are_weighed_by_alpha():
    model = small_model("mtl-transformer", channels=2, outputs={"gesture": 2, "force": 1})
    logits, force = torch.tensor([[0.0, 0.0], [5.0, 0.0]]), torch.tensor([[0.5], [0.25]])
    model.decode = lambda _: {"gesture": logits, "force": force}
    batch = {"windows": None, "gesture": torch.tensor([1, -1])}
    batch["force"] = torch.tensor([[[9.0], [torch.nan]], [[9.0], [1.0]]])
    assert OwnLoss({"force": "mae"}, model)(model, batch) == pytest.approx(np.log(2) + 6 * 0.75)
    counted = OwnLoss(lambda logits, labels: torch.tensor(10.0 * len(labels)), model)
    assert counted(model, batch) == pytest.approx(10 + 6 * 0.75**2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "hubber"}, "did you mean 'huber'"),
        ({"loss": "no_lab.loss"}, "'no_lab.loss' cannot be imported.*PYTHONPATH"),
        ({"loss": "cross-entropy"}, "does not suit the angles"),
        ({"loss": {"force": "mae"}}, "unknown target of the loss 'force'"),
        ({"loss": lambda batch: 0}, r"loss\(predicted, true\)"),
        ({"loss": lambda a, b: (a - b).abs()}, "no tensor of one number"),
        ({"loss": lambda a, b: (a - b).detach().mean()}, "no gradient"),
        ({"weight_decay": -1}, "weight_decay is -1"),
        ({"rank": 0}, "rank is 0"),
        ({"freeze": [torch.nn.ReLU()]}, "names of weights or layers"),
        ({"callbacks": [print]}, "is no callback"),
        ({"logger": "CSVLogger"}, "CSVLogger cannot be made.*save_dir"),
        ({"teacher": "metakernel-gesture"}, "cannot teach this model: its frames are 0.05 s apart"),
        ({"teacher": "gone/me.safetensors"}, "no such file"),
        (
            {"validation": replace(emgzoo.simulate(1, repetitions=1), angles=None)},
            "validation: .*has none of the angles",
        ),
        ({"validation": emgzoo.simulate(channels=8, repetitions=1)}, "validation: .*8 channels"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(EmgzooError, match=cause):
        tune(**options)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("metakernel", {"loss": "mae", "freeze": "x"}, "loss and freeze.*one linear solve"),
        ("metakernel", {"mode": "lora"}, "mode cannot apply"),
        ("mtl-transformer", {"teacher": "fit"}, "built for angles have a teacher"),
        (None, {"rank": 2}, "rank cannot apply"),
        (None, {"patience": 2}, "patience cannot apply"),
        (None, {"teacher": "fit", "distil": False}, "teacher cannot apply, since distil is off"),
        (None, {"mode": "head", "validation": SECOND}, "validation cannot apply.*closed form"),
        (None, {"from_scratch": True, "freeze": "head"}, "freeze cannot apply"),
        (None, {"distil": "my/model"}, "distil is 'my/model'.*option teacher"),
    ],
)
def test_an_option_that_would_change_the_method_but_cannot_is_refused(model, options, cause):
    with pytest.raises(EmgzooError, match=cause):
        tune(model and emgzoo.load(model), **options)


def test_a_seed_and_steps_are_harmless(capfd):
    with warnings.catch_warnings(action="error"):
        emgzoo.finetune(emgzoo.load("metakernel"), FIRST, seed=3, steps=9, distil=False)
    assert capfd.readouterr() == ("", "")


def test_a_gradient_that_is_nan_at_the_last_step_is_refused():
    class Rooted(emgzoo.models.TCN):
        def criterion(self, predicted, true):
            return (predicted - predicted.detach()).abs().sqrt().mean()

    quiet = {"logger": False, "enable_checkpointing": False, "limit_val_batches": 0}
    with pytest.raises(EmgzooError, match="weights became NaN"):
        tune(Rooted(widths=[4]), steps=1)
    with pytest.raises(EmgzooError, match="weights became NaN"):
        Trainer(max_steps=1, **quiet).fit(Rooted(widths=[4]), RecordingsDataModule(PERSON))


def test_weight_decay_is_decoupled():
    """With no gradient, one step at the schedule's 59% of the rate takes off rate times decay."""
    model = network()
    options = {"loss": lambda a, b: 0 * a.sum(), "steps": 1, "learning_rate": 0.1}
    tuned = tune(model, weight_decay=2.0, **options)
    share = (1 + np.cos(np.pi * 0.4 / 0.9)) / 2
    torch.testing.assert_close(tuned.embed.weight, model.embed.weight * (1 - 0.2 * share))


class Watch(Callback):
    def __init__(self):
        self.losses = {}

    def on_validation_end(self, trainer, module):
        self.losses[trainer.global_step] = trainer.callback_metrics["val/loss"].item()


def loss_on(model, recordings):
    table = FrameTable.in_memory(recordings, model.front_end, {"angles": 10})
    return model.loss(Windows(table, model.pipeline).batch(table.window_ends)).item()


def test_validation_stops_early_keeps_the_best_and_is_no_longer_a_test():
    opposite = [replace(r, angles=2 * r.angles.mean(axis=0) - r.angles) for r in SECOND]
    tuned = tune(
        steps=40, validation=opposite, patience=2, callbacks=(watch := Watch()), from_scratch=True
    )
    summary = tuned.provenance["calibration"]
    assert summary["steps"] == max(watch.losses) == min(watch.losses, key=watch.losses.get) + 4 < 40
    assert loss_on(tuned, opposite) == pytest.approx(summary["validation"]["loss"], rel=3e-3)
    assert summary["validation"]["loss"] <= min(watch.losses.values())
    with pytest.raises(EmgzooError, match="nothing is left"):
        emgzoo.score(tuned, SECOND)


def test_validation_that_keeps_gaining_changes_no_step():
    tuned, plain = (tune(steps=6, from_scratch=True, validation=v) for v in (SECOND, None))
    assert tuned.provenance["calibration"]["validation"]["step"] == 6
    torch.testing.assert_close(tuned.state_dict(), plain.state_dict(), rtol=0, atol=0)


def test_the_users_early_stopping_replaces_ours():
    stop = EarlyStopping("val/loss", min_delta=1e9, patience=7)
    tuned = tune(steps=20, validation=SECOND, callbacks=[stop], learning_rate=1e-9)
    assert tuned.provenance["calibration"]["steps"] == 8


def test_gestures_are_validated_and_take_a_loss():
    model = small_model("multistream-wpta")
    smoothed = torch.nn.CrossEntropyLoss(label_smoothing=0.2)
    tuned = tune(model, worn(seconds=1), loss=smoothed, validation=worn(seed=1, seconds=1), steps=8)
    table = FrameTable.in_memory([worn(seed=1, seconds=1)], tuned.front_end, {"gesture": 0})
    batch = Windows(table, tuned.pipeline).batch(table.window_ends)
    expected = smoothed(tuned.decode(batch["windows"])["gesture"], batch["gesture"]).item()
    assert tuned.provenance["calibration"]["validation"]["loss"] == pytest.approx(
        expected, rel=1e-4
    )


def test_lightnings_logger_and_checkpoints(tmp_path):
    class Logs(emgzoo.models.TCN):
        def criterion(self, predicted, true):
            self.log("mine", 7.0, batch_size=1)
            return super().criterion(predicted, true)

    logger = CSVLogger(tmp_path)
    keep = ModelCheckpoint(tmp_path / "kept", monitor="val/loss")
    model = Logs(channels=10, widths=[8], front_end={"window": 0.64})
    tuned = tune(
        model, validation=SECOND, logger=logger, callbacks=[keep, LearningRateMonitor("step")]
    )
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    for name in ("train/loss", "val/loss", "lr-AdamW/head"):
        assert len([row for row in rows if row[name]]) == 4
    assert "7.0" in {row["mine"] for row in rows}
    best = Logs.load_from_checkpoint(keep.best_model_path).eval()
    with warnings.catch_warnings(action="ignore"):  # that there is no Trainer to log to
        assert loss_on(best, SECOND) == pytest.approx(keep.best_model_score.item(), rel=3e-3)
    assert "log" not in vars(tuned)
    with pytest.raises(RuntimeError, match="not attached"):
        _ = tuned.trainer


@pytest.mark.slow
def test_a_wandb_run_that_is_named_in_text_is_logged_and_ended(tmp_path):
    import wandb

    tune(logger={"class_path": "WandbLogger", "init_args": {"save_dir": str(tmp_path)}})
    assert wandb.run is None
    wandb.teardown()  # which waits for its service to write the file
    assert b"train/loss" in next(tmp_path.rglob("*.wandb")).read_bytes()


def test_it_is_silent_and_leaves_the_process_and_the_folder_alone(
    tmp_path, monkeypatch, capfd, caplog
):
    monkeypatch.chdir(tmp_path)
    for name, value in {"NTASKS": "4", "JOB_NAME": "study", "PROCID": "3", "JOB_ID": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("of another job")

    class Handlers(Callback):
        def on_train_batch_start(self, trainer, module, *_):
            self.seen = signal.getsignal(signal.SIGTERM), module.head.out_features

    before = dict(os.environ)
    with warnings.catch_warnings(action="error"), caplog.at_level("INFO"):
        tune(callbacks=(during := Handlers()), mode="adapter")
    assert during.seen == (signal.getsignal(signal.SIGTERM), 10)
    assert dict(os.environ) == before and len(list(tmp_path.iterdir())) == 1
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_ctrl_c_is_an_interrupt_and_works_again():
    def interrupted(predicted, true):
        raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        tune(loss=interrupted)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("name", ["metakernel", "lstm"])
def test_the_users_teacher_teaches_and_is_left_unchanged(name, monkeypatch):
    monkeypatch.setattr("emgzoo.models.core.optimising.Tuning.steps_for", lambda *_: 2)
    teacher = small_model(name)
    before = {key: tensor.clone() for key, tensor in teacher.state_dict().items()}
    tuned = tune(teacher=teacher)
    assert not tuned.head.weight.equal(tune(distil=True).head.weight)
    assert tuned.provenance["calibration"]["teacher"] == {"name": f"a given {name}"}
    torch.testing.assert_close(teacher.state_dict(), before, rtol=0, atol=0)
    monkeypatch.setattr(Teacher, "lesson", None)  # adapting must not bring ours in
    emgzoo.adapt(tuned, SECOND)


@pytest.mark.slow
def test_the_flags(command, tmp_path, no_pictures):
    (tmp_path / "lab_of_the_flags.py").write_text(
        "def cubic(a, b): return (a - b).abs().pow(3).mean()"
    )
    small_model("metakernel").save("kernel.safetensors")
    write_npz(tmp_path / "me.npz", PERSON)
    status, _, error = command(
        *("finetune", "fit", "me.npz", "--out", "me.safetensors", "--steps", 2),
        *("--freeze", "embed", "--loss", "lab_of_the_flags.cubic", "--weight-decay", 0),
        *("--teacher", "kernel.safetensors", "--callbacks", "LearningRateMonitor"),
        *("--logger", "{class_path: CSVLogger, save_dir: logs}"),
    )
    assert status == 0, error
    summary = emgzoo.load("me.safetensors").provenance["calibration"]
    assert summary["frozen"] == ["embed.bias", "embed.weight"]
    assert summary["loss"] == {"angles": "lab_of_the_flags.cubic"}
    assert summary["teacher"]["name"] == f"{tmp_path.name}/kernel.safetensors"
    assert "lr-AdamW" in next(tmp_path.rglob("metrics.csv")).read_text()
