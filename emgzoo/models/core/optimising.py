"""A Trainer's optimiser and schedule.

A checkpoint gives only the optimiser's moments. The settings are the model's, and the learning rate
follows from how far the run has come, so that it is right on any number of devices.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from lightning import Trainer
from torch import nn
from torch.optim.lr_scheduler import LambdaLR

from emgzoo.lightning_internals import batches_done
from emgzoo.models.core.tuning import make_adam, warm_cosine

OPTIMIZERS = ("adam", "sgd")
SCHEDULES = ("constant", "cosine", "step")


def make_optimizer(
    weights: Iterable[nn.Parameter], settings: Mapping[str, Any], precision: str
) -> torch.optim.Optimizer:
    # A fused optimiser unscales float16 gradients itself, which is too late for clipping them.
    fused = precision != "16-mixed"
    rate, decay = settings["learning_rate"], settings["weight_decay"]
    if settings["optimizer"] == "sgd":
        return torch.optim.SGD(weights, rate, weight_decay=decay, fused=fused)
    return make_adam(weights, rate, decay, fused)


def restore_moments(optimizer: torch.optim.Optimizer, stored: Mapping[str, Any]) -> None:
    if ("betas" in stored["param_groups"][0]) == ("betas" in optimizer.defaults):
        optimizer.load_state_dict(optimizer.state_dict() | {"state": stored["state"]})


def _steps_taken_and_in_all(trainer: Trainer) -> tuple[int, float]:
    """Counted as if the whole run had been on today's devices."""
    steps, batches = trainer.max_steps, trainer.num_training_batches
    by_steps = trainer.global_step, math.inf if steps == -1 else steps
    if trainer.max_epochs in (None, -1) or batches == math.inf:
        return by_steps
    assert trainer.max_epochs is not None
    together = trainer.accumulate_grad_batches
    each = math.ceil(batches / together)
    done = batches_done(trainer)
    by_epochs = trainer.current_epoch * each + done // together, each * trainer.max_epochs
    return min(by_epochs, by_steps, key=lambda pair: pair[1] - pair[0])


class Schedule(LambdaLR):
    """Constant until `start` has placed it, which needs the Trainer's data and checkpoint."""

    def __init__(self, optimizer: torch.optim.Optimizer, settings: Mapping[str, Any]) -> None:
        self.settings = {k: settings[k] for k in ("schedule", "decay_every", "decay_factor")}
        super().__init__(optimizer, lambda _: 1.0)

    @property
    def interval(self) -> str:
        return "epoch" if self.settings["schedule"] == "step" else "step"

    def start(self, trainer: Trainer) -> None:
        factor: Callable[[int], float]
        if self.interval == "epoch":
            every, cut = self.settings["decay_every"], self.settings["decay_factor"]
            self.last_epoch, factor = trainer.current_epoch, lambda epoch: cut ** (epoch // every)
        else:
            self.last_epoch, total = _steps_taken_and_in_all(trainer)
            if not 0 < total < math.inf:
                return
            factor = warm_cosine(total)
        self.lr_lambdas = [factor] * len(self.base_lrs)
        for group, rate in zip(self.optimizer.param_groups, self.base_lrs, strict=True):
            group["lr"] = rate * factor(self.last_epoch)
