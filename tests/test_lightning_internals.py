"""Each private part of Lightning and torch that we use, so that an upgrade says which has gone."""

import re
import signal

import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.demos.boring_classes import BoringModel

from emgzoo import lightning_internals as internals
from tests.forked import python
from tests.helpers import ROOT

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class AtStep(Callback):
    """Looks at the Trainer before the third batch of the second epoch."""

    def __init__(self, look):
        self.look = look

    def on_train_batch_start(self, trainer, model, batch, index):
        if (trainer.current_epoch, index) == (1, 2):
            self.seen = self.look(trainer)


def trainer_for(look, **settings):
    limits = {"max_epochs": 2, "limit_train_batches": 4, "limit_val_batches": 0}
    return Trainer(callbacks=[step := AtStep(look)], **QUIET, **limits, **settings), step


def seen_by(look, **settings):
    trainer, step = trainer_for(look, **settings)
    trainer.fit(BoringModel())
    return step.seen


def test_attached_trainer():
    assert internals.attached_trainer(BoringModel()) is None
    assert seen_by(lambda trainer: internals.attached_trainer(trainer.lightning_module) is trainer)


def test_epochs_done():
    assert seen_by(internals.epochs_done) == 1


def test_batches_done():
    assert seen_by(internals.batches_done) == 2


@pytest.mark.parametrize(("interval", "expected"), [(7, True), (3, False), (0, False)])
def test_is_logging_step(interval, expected):
    assert seen_by(internals.is_logging_step, log_every_n_steps=interval) == expected


def test_evaluation_source():
    assert isinstance(seen_by(internals.evaluation_source), BoringModel)


def test_checkpoint_weights():
    assert set(seen_by(internals.checkpoint_weights)) == {"layer.weight", "layer.bias"}


@pytest.mark.parametrize(("min_epochs", "expected"), [(1, True), (2, False)])
def test_can_stop_early(min_epochs, expected):
    assert seen_by(internals.can_stop_early, min_epochs=min_epochs) == expected


def test_stop_now():
    trainer, _ = trainer_for(internals.stop_now, min_epochs=2, min_steps=8)
    trainer.fit(BoringModel())
    assert trainer.global_step == 7


@pytest.mark.parametrize("strategy", ["auto", "ddp", "ddp_spawn"])
def test_spawns_ranks(strategy):
    assert internals.spawns_ranks(Trainer(strategy=strategy, **QUIET)) == (strategy == "ddp_spawn")


def test_replace_sigterm_handler():
    heard, (trainer, _) = [], trainer_for(lambda _: signal.raise_signal(signal.SIGTERM))
    internals.replace_sigterm_handler(trainer, lambda number, _: heard.append(number))
    trainer.fit(BoringModel())
    assert heard == [signal.SIGTERM] and trainer.global_step == 8


def test_leave_signals_alone():
    trainer, step = trainer_for(lambda _: signal.getsignal(signal.SIGTERM))
    internals.leave_signals_alone(trainer)
    trainer.fit(BoringModel())
    assert step.seen == signal.getsignal(signal.SIGTERM)


def test_start_only_from(tmp_path, monkeypatch):
    monkeypatch.setattr("lightning.fabric.plugins.environments.SLURMEnvironment.detect", lambda: 1)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("of another job")
    trainer = Trainer(default_root_dir=tmp_path, max_steps=1, limit_val_batches=0, **QUIET)
    internals.start_only_from(trainer, None)
    trainer.fit(BoringModel())
    assert trainer.global_step == 1


def test_position_of_and_set_position(tmp_path):
    seen_by(lambda trainer: trainer.save_checkpoint(tmp_path / "a.ckpt"))
    checkpoint = torch.load(tmp_path / "a.ckpt")
    assert internals.position_of(checkpoint) == (1, 2)
    internals.set_position(checkpoint, 1, 3)
    torch.save(checkpoint, tmp_path / "b.ckpt")
    trainer, _ = trainer_for(None)
    trainer.fit(BoringModel(), ckpt_path=tmp_path / "b.ckpt")
    assert trainer.global_step == checkpoint["global_step"] + 1


def test_no_other_file_reaches_into_lightning():
    private = re.compile(r"trainer\._|\._trainer|fit_loop|\[.loops.\]|lightning\S* import _")
    files = (ROOT / "emgzoo").rglob("*.py")
    found = [file.name for file in files if private.search(file.read_text(encoding="utf-8"))]
    assert found == ["lightning_internals.py"]


WITHOUT_TORCHS_PRIVATE_PARTS = """
import lightning, torch, torch._dynamo, torch.utils._python_dispatch as dispatch
del torch.cpu._is_avx512_bf16_supported
del dispatch.TorchDispatchMode
import emgzoo.calibration.network
person = emgzoo.simulate(repetitions=1, movements=2)
emgzoo.calibration.network._HEAD_BATCHES = 8
mine = emgzoo.finetune(emgzoo.load("sbert-ohem"), person, steps=1)
assert emgzoo.score(mine, person, allow_seen=True)["r"] > 0.5
"""


@pytest.mark.slow
def test_loading_and_fine_tuning_need_neither_the_tracer_nor_the_bf16_probes():
    assert python("-c", WITHOUT_TORCHS_PRIVATE_PARTS) == 0
