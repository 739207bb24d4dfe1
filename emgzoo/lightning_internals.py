"""All that emgzoo uses of Lightning beyond its documented interface. A test names each part."""

from typing import Any

from lightning import LightningModule, Trainer

_COUNTERS = ("ready", "started", "processed", "completed")
_USUAL_INTERVAL = 50  # where one of 0 has turned the loggers off


def _nothing() -> None:
    """Unlike a lambda, this can be pickled for spawned ranks."""


def attached_trainer(model: LightningModule) -> Trainer | None:
    return model._trainer


def epochs_done(trainer: Trainer) -> int:
    return trainer.fit_loop.epoch_progress.current.processed  # type: ignore[attr-defined]


def batches_done(trainer: Trainer) -> int:
    return trainer.fit_loop.epoch_loop.batch_progress.current.completed


def is_logging_step(trainer: Trainer) -> bool:
    """Only at these does the host read from the device, and so wait for it."""
    interval = trainer.log_every_n_steps or _USUAL_INTERVAL  # type: ignore[attr-defined]
    return (trainer.fit_loop.epoch_loop._batches_that_stepped + 1) % interval == 0


def evaluation_source(trainer: Trainer) -> Any:
    """The DataModule, or else the loaders, of the validation or test that is under way."""
    return trainer._evaluation_loop._data_source.instance


def checkpoint_weights(trainer: Trainer) -> dict[str, Any]:
    """As a checkpoint would have them, after a callback has averaged or pruned them."""
    return trainer._checkpoint_connector.dump_checkpoint(weights_only=False)["state_dict"]


def can_stop_early(trainer: Trainer) -> bool:
    return trainer.fit_loop._can_stop_early


def stop_now(trainer: Trainer) -> None:
    """Whatever its `min_epochs` and `min_steps` are."""
    trainer.fit_loop.min_epochs, trainer.fit_loop.epoch_loop.min_steps = 0, None
    trainer.should_stop = True


def spawns_ranks(trainer: Trainer) -> bool:
    return hasattr(trainer.strategy.launcher, "_start_method")


def replace_sigterm_handler(trainer: Trainer, handler: Any) -> None:
    """Lightning then has no signal to tell the ranks of, for which each step would wait."""
    trainer._signal_connector._sigterm_notifier_fn = handler  # type: ignore[method-assign]
    trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = _nothing  # type: ignore[method-assign]


def leave_signals_alone(trainer: Trainer) -> None:
    """Lightning would turn SIGTERM into an exit with status 0."""
    connector: Any = trainer._signal_connector
    connector.register_signal_handlers = _nothing


def start_only_from(trainer: Trainer, checkpoint: Any) -> None:
    """Under Slurm, Lightning would load any hpc_ckpt_*.ckpt that lies in the working folder."""
    trainer.ckpt_path = checkpoint
    trainer._checkpoint_connector._user_managed = True


def position_of(checkpoint: dict[str, Any]) -> tuple[int, int]:
    """The epochs that are done, and each rank's batches of the next."""
    loops = checkpoint["loops"]["fit_loop"]
    epochs, batches = loops["epoch_progress"]["current"], loops["epoch_loop.batch_progress"]
    if epochs["started"] <= epochs["processed"]:
        return epochs["processed"], 0
    if batches["is_last_batch"]:
        return epochs["processed"] + 1, 0
    return epochs["processed"], batches["current"]["processed"]


def set_position(checkpoint: dict[str, Any], epoch: int, batches: int) -> None:
    """Lightning infers where it was from counters that are half updated while it saves.

    With `max_steps` it infers wrongly. These are the counters of a moment between two steps.
    """
    loops = checkpoint["loops"]["fit_loop"]
    epochs = dict.fromkeys(_COUNTERS, epoch)
    epochs |= dict.fromkeys(("ready", "started"), epoch + bool(batches))
    total = loops["epoch_loop.batch_progress"]["total"]["processed"]
    loops["epoch_progress"] = {"total": epochs, "current": epochs}
    loops["epoch_loop.batch_progress"] = {
        "total": dict.fromkeys(_COUNTERS, total),
        "current": dict.fromkeys(_COUNTERS, batches),
        "is_last_batch": False,
    }
    loops["epoch_loop.state_dict"] = {"_batches_that_stepped": checkpoint["global_step"]}
    loops.pop("epoch_loop.val_loop.batch_progress", None)
