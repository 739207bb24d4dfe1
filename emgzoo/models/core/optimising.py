"""A model's optimiser and schedule, and its settings for `finetune`.

A checkpoint gives only the optimiser's moments. The settings are the model's, and the learning rate
follows from how far the run has come, so that it is right on any number of devices.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import BaseFinetuning, GradientAccumulationScheduler
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from emgzoo.data.augment import Augment
from emgzoo.errors import EmgzooError, unknown
from emgzoo.lightning_internals import batches_done

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_BETAS = (0.9, 0.999)
BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)
_OPTIMIZERS = ("adam", "sgd")
_SCHEDULES = ("constant", "cosine", "step")
_WARM_UP = 0.1
_TAUGHT_STEPS, _TAUGHT_PASSES = (220, 560), 4.0
_TAUGHT_BETAS = (0.8, 0.9)  # few steps need a short memory


@dataclass(frozen=True)
class Tuning:
    """How `finetune` trains an architecture unless told otherwise."""

    steps: tuple[int, int] = (500, 1200)  # the fewest and the most
    passes: float = 8.0  # over the windows, between those bounds
    batch_size: int = 64
    learning_rate: float = 2e-3
    weight_decay: float = 0.05
    betas: tuple[float, float] = _BETAS
    augment: Augment = Augment(gain=0.1, effort=0.1, warp=0.15)  # noqa: RUF009
    head_rate_share: float = 1.0  # of the learning rate
    taught_learning_rate: float = 3e-3  # with a teacher
    familiar_learning_rate: float | None = None  # on the equipment and targets of pretraining
    likes_bf16: bool = False  # whether its steps are faster so, on a processor that has it

    def with_teacher(self) -> "Tuning":
        taught = replace(self, steps=_TAUGHT_STEPS, passes=_TAUGHT_PASSES, betas=_TAUGHT_BETAS)
        return replace(taught, learning_rate=self.taught_learning_rate)

    def on_familiar_equipment(self, windows: int) -> "Tuning":
        """A short calibration then stays nearer to the pretrained weights."""
        if self.familiar_learning_rate is None or self.steps_for(windows) > self.steps[0]:
            return self
        return replace(self, learning_rate=self.familiar_learning_rate)

    def given(
        self, steps: int | None, learning_rate: float | None, weight_decay: float | None = None
    ) -> "Tuning":
        bounds = self.steps if steps is None else (round(steps), round(steps))
        decay = self.weight_decay if weight_decay is None else weight_decay
        rate = learning_rate or self.learning_rate
        return replace(self, steps=bounds, learning_rate=rate, weight_decay=decay)

    def steps_for(self, windows: int) -> int:
        return min(
            max(round(self.passes * windows / self.batch_size), self.steps[0]), self.steps[1]
        )


def warm_cosine(steps: float) -> Callable[[int], float]:
    """A linear rise, then half a cosine down to zero."""

    def factor(step: int) -> float:
        progress = min((step + 1) / (steps + 1), 1.0)
        fall = max(progress - _WARM_UP, 0) / (1 - _WARM_UP)
        return min(progress / _WARM_UP, 1.0) * (1 + math.cos(math.pi * fall)) / 2

    return factor


def make_adam(
    parameters: Iterable[Any], rate: float, weight_decay: float, betas: tuple[float, float] = _BETAS
) -> torch.optim.AdamW:
    return torch.optim.AdamW(parameters, rate, betas, weight_decay=weight_decay, fused=True)


def check_settings(optimizer: str, schedule: str) -> None:
    if optimizer not in _OPTIMIZERS:
        raise unknown("optimizer", optimizer, _OPTIMIZERS)
    if schedule not in _SCHEDULES:
        raise unknown("schedule", schedule, _SCHEDULES)


def keep_frozen_statistics(model: nn.Module) -> None:
    for layer in model.modules():
        if isinstance(layer, BATCH_NORMS) and layer.affine and not layer.weight.requires_grad:
            layer.eval()


def require_finite(model: nn.Module) -> None:
    """A gradient can be NaN where the loss is not."""
    checks = [tensor.isfinite().all() for tensor in model.state_dict().values()]
    if not torch.stack(checks).all():  # one wait for a GPU, not many
        raise EmgzooError(
            "training diverged: the weights became NaN; lower learning_rate, clip the gradients, "
            "or check that the loss has a finite gradient. Earlier checkpoints are kept"
        )


def _callback(trainer: Any, kind: type) -> Any:
    return next((each for each in trainer.callbacks if isinstance(each, kind)), None)


def _groups(model: "Decoder") -> list[dict[str, Any]]:
    # Frozen weights stay in, for whoever thaws them, unless that is a callback which adds its own.
    adds = _callback(model.trainer, BaseFinetuning) is not None
    trained = [w for w in model.parameters() if w.requires_grad or not adds]
    if model.active_tuning is None:
        return [{"params": trained}]
    heads = {weights for head in model.head_modules() for weights in head.parameters()}
    body = {"name": "body", "params": [w for w in trained if w not in heads]}
    head = {"name": "head", "params": [w for w in trained if w in heads]}
    return [body, head | {"share": model.active_tuning.head_rate_share}]


def _moments_alone(settings: list[dict], optimizer: Optimizer, stored: dict[str, Any]) -> dict:
    """A callback may have added groups after ours, and those keep their stored settings."""
    groups = stored["param_groups"]
    if ("betas" in groups[0]) != ("betas" in optimizer.defaults):  # another kind of optimiser
        return optimizer.state_dict()
    ours = [own | {"params": group["params"]} for own, group in zip(settings, groups, strict=False)]
    return stored | {"param_groups": ours + groups[len(ours) :]}


def configure_optimizers(model: "Decoder") -> Any:
    # A fused optimiser unscales float16 gradients itself, which is too late for clipping them.
    kernels = "foreach" if model.trainer.precision == "16-mixed" else "fused"
    settings, rate = model.hparams, model.learning_rate
    options: dict[str, Any] = {"weight_decay": settings["weight_decay"], kernels: True}
    optimizer: Optimizer
    if settings["optimizer"] == "sgd":
        optimizer = torch.optim.SGD(_groups(model), rate, **options)
    else:
        betas = model.active_tuning.betas if model.active_tuning else _BETAS
        optimizer = torch.optim.AdamW(_groups(model), rate, betas, **options)
    own = optimizer.state_dict()["param_groups"]
    optimizer.register_load_state_dict_pre_hook(partial(_moments_alone, own))
    if settings["schedule"] == "constant":
        return optimizer
    schedule = _Schedule(optimizer, settings)
    return [optimizer], [{"scheduler": schedule, "interval": schedule.interval}]


def _steps_taken_and_in_all(trainer: Trainer) -> tuple[int, float]:
    """Counted as if the whole run had been on today's devices."""
    steps, batches = trainer.max_steps, trainer.num_training_batches
    by_steps = trainer.global_step, math.inf if steps == -1 else steps
    if trainer.max_epochs is None or trainer.max_epochs == -1 or batches == math.inf:
        return by_steps
    now, last, together = trainer.current_epoch, trainer.max_epochs, trainer.accumulate_grad_batches
    taken, total = (epochs * math.ceil(batches / together) for epochs in (now, last))
    if changing := _callback(trainer, GradientAccumulationScheduler):
        together = changing.get_accumulate_grad_batches(now)
        each = [math.ceil(batches / changing.get_accumulate_grad_batches(n)) for n in range(last)]
        taken, total = sum(each[:now]), sum(each)
    by_epochs = taken + batches_done(trainer) // together, total
    return min(by_epochs, by_steps, key=lambda pair: pair[1] - pair[0])


class _Schedule(LambdaLR):
    """Constant until `start` has placed it, which needs the Trainer's data and checkpoint."""

    def __init__(self, optimizer: Optimizer, settings: Mapping[str, Any]) -> None:
        self.interval = "epoch" if settings["schedule"] == "step" else "step"
        self.every, self.cut = settings["decay_every"], settings["decay_factor"]
        super().__init__(optimizer, lambda _: 1.0)

    def get_lr(self) -> Any:
        """Groups that a callback has added keep the rates that it gives them."""
        added = self.optimizer.param_groups[len(self.base_lrs) :]
        return [*super().get_lr(), *(group["lr"] for group in added)]

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """`start` works it all out again."""

    def start(self, trainer: Trainer, peak: float) -> None:
        factor: Callable[[int], float]
        if self.interval == "epoch":
            self.last_epoch, factor = trainer.current_epoch, lambda n: self.cut ** (n // self.every)
        else:
            self.last_epoch, total = _steps_taken_and_in_all(trainer)
            factor = warm_cosine(total) if 0 < total < math.inf else lambda _: 1.0
        groups = self.optimizer.param_groups[: len(self.base_lrs)]
        self.base_lrs = [peak * group.get("share", 1.0) for group in groups]
        self.lr_lambdas = [factor] * len(groups)
        for group, rate in zip(groups, self.base_lrs, strict=True):
            group.update(initial_lr=rate, lr=rate * factor(self.last_epoch))


def start_schedules(trainer: Trainer, peak: float) -> None:
    """Only now is the `peak` known, since a LearningRateFinder may have set it."""
    for config in trainer.lr_scheduler_configs:
        if isinstance(config.scheduler, _Schedule):
            config.scheduler.start(trainer, peak)
