"""Fine-tune a network: solve its head, train it under a Trainer, and correct the head."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from lightning import Callback
from lightning.pytorch.callbacks import EarlyStopping, StochasticWeightAveraging
from torch import Tensor, nn

from emgzoo.calibration.head import can_solve_head, has_own_loss, solve_head
from emgzoo.calibration.trainer import KeepBest, Loader, ShowProgress, has, quiet_trainer
from emgzoo.data.frames import FrameTable
from emgzoo.data.windows import Batch, Windows
from emgzoo.errors import EmgzooError
from emgzoo.inference.threads import made_ahead
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.models.core import lora
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.optimising import (
    BATCH_NORMS,
    Tuning,
    keep_frozen_statistics,
    require_finite,
)
from emgzoo.models.core.resizing import plain_names
from emgzoo.recording.arrays import CLASS_TARGETS
from emgzoo.storage.provenance import Calibration

RANK, PATIENCE = 8, 5
_EPOCHS = 20  # windows are drawn without end, so an epoch is a share of the steps
_BATCHES_AT_ONCE = 4
_HEAD_BATCHES = 64
_SOLVED_HEAD_RATE = 0.3  # of the learning rate


@dataclass(frozen=True)
class Plan:
    """One calibration. `new` names the weights that are not pretrained."""

    tuning: Tuning
    frame_outputs: list[str]  # the model's, which it takes a trial to learn
    mode: str = "full"
    new: set[str] = field(default_factory=set)
    seed: int = 0
    lessons: Callable[[Windows, int, np.random.Generator], Batch] | None = None  # a teacher's
    solves_head: bool = True
    in_bf16: bool = False
    shows_progress: bool = False
    rank: int = RANK
    loss: Callable[[Decoder, Batch], Tensor] | None = None  # in place of the model's own
    validation: Sequence[Batch] = ()
    patience: int = PATIENCE
    callbacks: Sequence[Callback] = ()
    logger: Any = False

    @property
    def precision(self) -> str:
        return "bf16-mixed" if self.in_bf16 else "32-true"


def _batches(model: Decoder, table: FrameTable, plan: Plan) -> Generator[Batch, None, None]:
    """Without end. Several are made at once, which is faster."""
    random, size = np.random.default_rng(plan.seed), plan.tuning.batch_size
    source = Windows(table, model.fitted_pipeline(), plan.frame_outputs).to(model.device)

    def draw() -> Batch:
        if plan.lessons:
            with float32_defaults():  # in another thread, or under our own autocast
                return plan.lessons(source, _BATCHES_AT_ONCE * size, random)
        return source.augmented(random.choice(table.window_ends, size), plan.tuning.augment, random)

    is_slow = plan.lessons is not None and model.device.type == "cpu"
    for drawn in made_ahead(draw) if is_slow else iter(draw, None):
        for start in range(0, len(drawn["windows"]), size):
            yield {name: values[start : start + size] for name, values in drawn.items()}


def _weights_in(layers: Iterable[nn.Module]) -> set[Tensor]:
    return {weights for layer in layers for weights in layer.parameters()}


def _trained_in_mode(model: Decoder, mode: str, new: set[str]) -> set[Tensor]:
    """Weights that could not be kept are trained in every mode."""
    if mode == "full":
        return _weights_in([model])
    if mode != "lora" and not model.head_modules():
        raise EmgzooError(
            f"mode {mode} must know the last layer of {model._get_name()}; call that layer head, "
            "or choose what to train with freeze"
        )
    layers = model.head_modules()
    if mode == "adapter":
        layers += [m for m in model.modules() if isinstance(m, (nn.LayerNorm, *BATCH_NORMS))]
        new = new | set(model.input_weights())
    named = plain_names(dict(model.named_parameters()))
    return _weights_in(layers) | {weights for name, weights in named.items() if name in new}


@contextmanager
def _in_mode(model: Decoder, plan: Plan) -> Iterator[None]:
    """Within this, only the weights that the mode trains and that are not frozen have gradients."""
    free = {weights for weights in model.parameters() if weights.requires_grad}
    mode = "full" if plan.mode == "lora" and lora.has_adapters(model) else plan.mode
    idle = free - _trained_in_mode(model, mode, plan.new)
    for weights in idle:
        weights.requires_grad_(False)
    if mode == "lora":
        lora.add_adapters(model, idle, plan.rank)
    if mode == "head":  # so the features are free of dropout
        model.eval().training = True
        for layer in model.head_modules():
            layer.train()
    elif not model.training:
        model.train()
    for layer in model.modules():
        if isinstance(layer, nn.RNNBase):  # cuDNN goes backwards only in training mode
            layer.train()
    keep_frozen_statistics(model)
    yield
    if mode == "lora":
        lora.merge_adapters(model)
    for weights in free:
        weights.requires_grad_(True)


@contextmanager
def _set_as_planned(model: Decoder, plan: Plan) -> Iterator[None]:
    """The model's own hooks read these settings, which hold for this call alone."""
    hparams, tuning = dict(model.hparams), plan.tuning
    model.hparams.update(learning_rate=tuning.learning_rate, weight_decay=tuning.weight_decay)
    model.hparams.update(optimizer="adam", schedule="cosine", compile=False)
    attributes: dict[str, Any] = {"active_tuning": tuning}
    if plan.loss:
        attributes["loss"] = partial(plan.loss, model)
    before = {name: value for name, value in vars(model).items() if name in attributes}
    vars(model).update(attributes)
    yield
    model.hparams.update(hparams)
    for name in attributes:
        del vars(model)[name]
    vars(model).update(before)


def _validation_loader(plan: Plan) -> Loader:
    return Loader(partial(iter, plan.validation), len(plan.validation))


def _validate(model: Decoder, plan: Plan, best: KeepBest) -> None:
    if plan.validation:
        with quiet_trainer(model, [best], logger=False, precision=plan.precision) as trainer:
            trainer.validate(model, _validation_loader(plan), verbose=False)


def _fit(model: Decoder, batches: Iterator[Batch], plan: Plan, steps: int, best: KeepBest) -> None:
    callbacks = [*plan.callbacks, best, *[ShowProgress(steps)] * plan.shows_progress]
    if plan.validation and not has(callbacks, EarlyStopping):
        callbacks.append(EarlyStopping("val/loss", patience=plan.patience))
    each_epoch = math.ceil(steps / _EPOCHS)
    limit = {"max_steps": steps}
    if has(callbacks, StochasticWeightAveraging):  # which counts epochs, and may add one
        limit = {"max_epochs": math.ceil(steps / each_epoch)}
    with quiet_trainer(
        model,
        callbacks,
        logger=plan.logger,
        precision=plan.precision,
        limit_val_batches=None if plan.validation else 0,
        gradient_clip_val=1.0 if model.automatic_optimization else None,
        **limit,
    ) as trainer:
        for logger in trainer.loggers:
            settings = {"mode": plan.mode, "steps": steps, "batch_size": plan.tuning.batch_size}
            logger.log_hyperparams(
                {"architecture": model.architecture, "seed": plan.seed} | settings
            )
        loader = Loader(partial(islice, batches, each_epoch), each_epoch)
        trainer.fit(model, loader, _validation_loader(plan))
    require_finite(model)  # a subclass may have another `on_train_end`


@contextmanager
def _undone_if_worse(model: Decoder, plan: Plan) -> Iterator[KeepBest]:
    """With validation, the model ends with the best weights from before, within and after."""
    _validate(model, plan, best := KeepBest(model))
    yield best
    _validate(model, plan, best)
    if plan.validation:
        best.restore()


def _finetune(model: Decoder, batches: Iterator[Batch], plan: Plan, steps: int) -> Calibration:
    is_pretrained = len(plan.new) < len(list(model.parameters()))
    is_solved = (
        is_pretrained and plan.solves_head and not plan.frame_outputs and can_solve_head(model)
    )
    for_head = list(islice(batches, _HEAD_BATCHES * is_solved))  # on which no step is taken
    if is_solved:
        solve_head(model, for_head, plan.in_bf16)
        plan = replace(plan, tuning=replace(plan.tuning, head_rate_share=_SOLVED_HEAD_RATE))
    with _set_as_planned(model, plan):
        # The closed form is for squared error, so under another loss it is only a start.
        is_regression = bool(plan.lessons) or not set(model.outputs) & set(CLASS_TARGETS)
        is_final = is_solved and is_regression and not has_own_loss(model)
        is_done = is_final and plan.mode == "head" and plan.new <= {"head.weight", "head.bias"}
        if is_done or not steps:
            return {"steps": 0}
        with _in_mode(model, plan), _undone_if_worse(model, plan) as best:
            if any(weights.requires_grad for weights in model.parameters()):
                _fit(model, batches, plan, steps, best)
        loss, step = best.loss, best.step
        if is_final and plan.lessons and best.steps_taken and not best.has_other_layers:
            with _undone_if_worse(model, plan) as corrected:
                corrected.steps_taken = best.steps_taken
                solve_head(model, for_head, plan.in_bf16, corrects=True)
            loss, step = corrected.loss, corrected.step or step
    summary: Calibration = {"steps": best.steps_taken}
    if plan.validation:
        summary["validation"] = {"loss": loss, "step": step}
    return summary


def calibrate(model: Decoder, table: FrameTable, plan: Plan) -> Calibration:
    """Fit it to one person, in place. Returns its `steps`, and what `validation` chose."""
    if model.has_closed_form:
        model.calibrate(table)
        return {}
    with closing(_batches(model, table, plan)) as batches:
        return _finetune(model, batches, plan, plan.tuning.steps_for(len(table)))
