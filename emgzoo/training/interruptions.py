"""Checkpoints within an epoch: by the clock, at a time limit, and on SIGTERM.

Lightning's own handler of SIGTERM talks to the other ranks, and so deadlocks if it interrupts a
rank that is already waiting for them. Here the handler only sets a flag, and the ranks agree on it
between steps.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint

from emgzoo.lightning_internals import can_stop_early, spawns_ranks
from emgzoo.training.callbacks import KeepResults

TERMINATED = 143


class Terminated(SystemExit):
    """The run has stopped on SIGTERM, and can be resumed."""


@contextmanager
def stopping_between_steps(trainer: Trainer) -> Iterator[None]:
    """Also pass SIGTERM on to spawned ranks, since their parent takes no steps."""
    launcher = trainer.strategy.launcher
    spawns = spawns_ranks(trainer)
    if launcher is None or not spawns or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: launcher.kill(number))
    try:
        yield
    except torch.multiprocessing.ProcessExitedException as error:
        if error.exit_code not in (TERMINATED, -signal.SIGTERM):
            raise
        raise Terminated(TERMINATED) from None
    finally:
        signal.signal(signal.SIGTERM, before)


class Interruptions(Checkpoint):
    """It is a Checkpoint so that it runs after other callbacks, and must follow its `keeper`."""

    def __init__(self, keeper: KeepResults, every: float, time_limit: float | None) -> None:
        self.keeper, self.every, self.time_limit = keeper, every, time_limit
        self._began = self._saved = 0.0
        self._was_asked_to_stop = False

    def note_sigterm(self, *_: Any) -> None:
        self._was_asked_to_stop = True

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        self._began = self._saved = time.monotonic()

    def _agree(self, trainer: Trainer) -> list[bool]:
        """Whether any rank was told to stop, is out of time, or is due for a checkpoint."""
        now = time.monotonic()
        flags = [
            self._was_asked_to_stop,
            self.time_limit is not None and now - self._began >= self.time_limit,
            now - self._saved >= self.every,
        ]
        if trainer.world_size == 1:
            return flags
        votes = torch.tensor(flags, dtype=torch.float32, device=trainer.strategy.root_device)
        return [bool(count) for count in trainer.strategy.reduce(votes, reduce_op="sum").tolist()]

    def on_train_batch_end(
        self, trainer: Trainer, model: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        # Left to max_steps alone, the last steps would not be validated, and so never kept.
        trainer.should_stop |= trainer.global_step == trainer.max_steps
        is_accumulating = (index + 1) % trainer.accumulate_grad_batches
        if trainer.is_last_batch or trainer.should_stop or is_accumulating:
            return
        stop, out_of_time, due = self._agree(trainer)
        pauses = out_of_time and can_stop_early(trainer)
        if stop or pauses or due:
            self._save(trainer, pauses)
        if stop:
            raise Terminated(TERMINATED)

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        stop, out_of_time, _due = self._agree(trainer)
        self._saved = time.monotonic()
        if stop:
            raise Terminated(TERMINATED)
        is_over = trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
        if out_of_time and not is_over and can_stop_early(trainer):
            self._save(trainer, pauses=True)

    def _save(self, trainer: Trainer, pauses: bool) -> None:
        self.keeper.paused = pauses
        self.keeper.save_checkpoint(trainer)
        self._saved = time.monotonic()
        trainer.should_stop |= pauses

    def on_test_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if self._agree(trainer)[0]:
            raise Terminated(TERMINATED)
