"""Fine-tune a network by gradient steps. A plain loop: it logs nothing and writes nothing."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import tee

import numpy as np
import torch
from torch import nn

from emgzoo.data.batches import Batch, gather, to_device
from emgzoo.data.frames import FrameTable
from emgzoo.errors import EmgzooError
from emgzoo.inference.threads import made_ahead
from emgzoo.inference.torch_settings import usual_torch_settings
from emgzoo.models.core.trainable import Trainable
from emgzoo.models.core.tuning import Plan, is_worth_checking, make_adam, warm_cosine

_NORMS = (nn.LayerNorm, nn.BatchNorm1d, nn.BatchNorm2d)
_BATCHES_AT_ONCE = 4
_SOLVED_HEAD_RATE = 0.3  # of the learning rate


def _weights_in(modules: Iterable[nn.Module]) -> set[int]:
    return {id(weights) for module in modules for weights in module.parameters()}


def _trained_weights(model: Trainable, mode: str, new: set[str]) -> list[nn.Parameter]:
    """Weights that could not be kept are trained in every mode."""
    if mode == "full":
        return list(model.parameters())
    inside, names = _weights_in(model.head_modules()), new
    if mode == "adapter":
        inside |= _weights_in(module for module in model.modules() if isinstance(module, _NORMS))
        names = new | set(model.input_weights())
    return [w for name, w in model.named_parameters() if name in names or id(w) in inside]


def _batches(model: Trainable, table: FrameTable, plan: Plan) -> Generator[Batch, None, None]:
    """Without end. Several are made at once, which is faster."""
    random, size = np.random.default_rng(plan.seed), plan.tuning.batch_size

    def draw() -> Batch:
        if plan.teacher:
            with usual_torch_settings():  # in another thread, or under our own autocast
                return plan.teacher.lesson(table, _BATCHES_AT_ONCE * size, random)
        ends = random.choice(table.window_ends, size)
        return gather(table, model.fitted_pipeline(), ends, plan.tuning.augment, random)

    is_slow = plan.teacher is not None and model.device.type == "cpu"
    for drawn in made_ahead(draw) if is_slow else iter(draw, None):
        drawn = to_device(drawn, model.device)
        for start in range(0, len(drawn["windows"]), size):
            yield {name: values[start : start + size] for name, values in drawn.items()}


def descend(model: Trainable, table: FrameTable, plan: Plan) -> int:
    """Train in place, and return the number of steps."""
    with closing(_batches(model, table, plan)) as batches:
        return _descend(model, batches, plan, plan.tuning.steps_for(len(table)))


def _descend(model: Trainable, batches: Iterator[Batch], plan: Plan, steps: int) -> int:
    tuning, mode, new = plan.tuning, plan.mode, plan.new
    # Inside a caller's autocast, the cache would keep the first step's weights for good.
    in_bf16 = partial(torch.autocast, "cpu", torch.bfloat16, plan.in_bf16, cache_enabled=False)
    for_solving, for_correcting = tee(batches)  # the same batches, on which no step is taken
    rate = head_rate = tuning.learning_rate
    pretrained = len(new) < len(list(model.parameters()))
    with in_bf16():
        is_solved = pretrained and plan.solves_head and model.solve_head(for_solving)
    if is_solved:
        head_rate *= _SOLVED_HEAD_RATE
        if mode == "head" and new <= {"head.weight", "head.bias"}:
            return 0

    weights, in_head = _trained_weights(model, mode, new), _weights_in(model.head_modules())
    groups = [
        {"params": [w for w in weights if id(w) not in in_head]},
        {"params": [w for w in weights if id(w) in in_head], "lr": head_rate},
    ]
    optimizer = make_adam(groups, rate, tuning.weight_decay, betas=tuning.betas)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, warm_cosine(steps))
    model.requires_grad_(False).train(mode != "head")
    for module in model.modules():
        if isinstance(module, nn.RNNBase):  # cuDNN goes backwards only in training mode
            module.train()
    for trained in weights:
        trained.requires_grad_(True)
    for step in plan.track(range(steps)):
        batch = next(batches)
        with in_bf16():
            loss = model.loss(batch)
        if (step == steps - 1 or is_worth_checking(loss, step)) and not torch.isfinite(loss):
            raise EmgzooError("fine-tuning diverged: the loss is NaN; lower the learning rate")
        loss.backward()
        nn.utils.clip_grad_norm_(weights, 1.0)
        optimizer.step()
        optimizer.zero_grad()
        schedule.step()
    model.requires_grad_(True)
    if is_solved and plan.teacher and steps:
        with in_bf16():
            model.solve_head(for_correcting, corrects=True)
    return steps
