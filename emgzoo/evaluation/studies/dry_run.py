"""What a study will cost. One part of each group is run for a few steps, in a scratch folder."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from emgzoo.evaluation.studies.progress import steps_left
from emgzoo.evaluation.studies.result_store import ResultStore
from emgzoo.evaluation.studies.runner import FAILED, Runner
from emgzoo.evaluation.studies.study import Cell, Part
from emgzoo.lightning_internals import stop_now
from emgzoo.training.recipe import merge
from emgzoo.training.watching import watching

_WARM_UP_STEPS, _FEWEST_STEPS, _TIMED_SECONDS = 2, 3, 1.0
_SHORT_SECONDS = 10.0  # in which an import or a cold cache would count for much
_UNLOGGED = {"logger": None, "callbacks": None}
_REHEARSED = {"wandb": False, "trainer": _UNLOGGED | {"logger": False}}


@dataclass
class Cost:
    """Of one part. `count` is how many such parts are left to run."""

    label: str
    count: int = 0
    steps: int = 0
    seconds: float = 0.0
    kept_bytes: int = 0
    checkpoint_bytes: int = 0  # while it trains
    failure: str | None = None


class _Rehearse(Callback):
    """Ends each training after a few steps, and adds to `cost` what the others would take."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost

    @staticmethod
    def _now(model: LightningModule) -> float:
        if model.device.type != "cpu":
            torch.accelerator.synchronize(model.device)
        return time.perf_counter()

    def on_train_start(self, trainer: Trainer, model: LightningModule) -> None:
        self._began, self._first = time.perf_counter(), 0
        self._seconds_each = self._left = self._validation_seconds = 0.0

    def on_validation_start(self, trainer: Trainer, model: LightningModule) -> None:
        self._validation_began = self._now(model)

    def on_validation_end(self, trainer: Trainer, model: LightningModule) -> None:
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            self._validation_seconds = self._now(model) - self._validation_began
            self._began += self._validation_seconds

    def on_train_batch_end(self, trainer: Trainer, model: LightningModule, *_: Any) -> None:
        timed = trainer.global_step - self._first
        if not self._first and timed >= _WARM_UP_STEPS:
            self._began, self._first = self._now(model), trainer.global_step
        elif timed >= _FEWEST_STEPS and time.perf_counter() - self._began >= _TIMED_SECONDS:
            self._seconds_each = (self._now(model) - self._began) / timed
            self._left = steps_left(trainer, self._seconds_each)
            stop_now(trainer)

    def on_train_end(self, trainer: Trainer, model: LightningModule) -> None:
        apart = (trainer.val_check_batch or math.inf) * (trainer.check_val_every_n_epoch or 1)
        validations = self._left * trainer.accumulate_grad_batches / apart
        self._cost.steps += trainer.global_step + round(self._left)
        self._cost.seconds += self._left * self._seconds_each
        self._cost.seconds += validations * self._validation_seconds
        if trainer.datamodule:  # type: ignore[attr-defined]  # a recipe, and not `finetune`
            states = [
                model.state_dict(),
                *(s for o in trainer.optimizers for s in o.state.values()),
            ]
            sizes = (getattr(value, "nbytes", 0) for state in states for value in state.values())
            self._cost.checkpoint_bytes = sum(sizes)


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def _rehearsal(runner: Runner, part: Part) -> Cost:
    cost, folder = Cost(part.label), runner.store.study.folder
    size, began = _size(folder), time.perf_counter()
    with watching(_Rehearse(cost)):
        *_, status = runner.run(part)
    cost.seconds += time.perf_counter() - began
    cost.kept_bytes = _size(folder) - size
    return replace(cost, failure=status) if status.startswith(FAILED) else cost


def _typical(store: ResultStore, cells: list[Cell]) -> Cell:
    """That of the subject with the median length of training data."""

    def samples(cell: Cell) -> int:
        data = store.split_data(cell)
        return sum(s.stop - s.start for s in data.segments["train"]) if data else 0

    return sorted(cells, key=samples)[len(cells) // 2]


def costs(store: ResultStore, cells: list[Cell], device: str | None) -> Iterator[Cost]:
    """For each group of what is left to run. Nothing is written but the cache."""
    groups: dict[str, list[Any]] = defaultdict(list)
    for part in store.unfinished(cells):
        groups[part.group].append(part)
    typical = [_typical(store, own) for own in groups.values() if isinstance(own[0], Cell)]
    labels = list(dict.fromkeys(cell.label for cell in store.study.cells))
    typical.sort(key=lambda cell: labels.index(cell.label))
    with TemporaryDirectory(prefix="emgzoo-dry-run-") as scratch:
        runner = Runner(ResultStore(replace(store.study, folder=Path(scratch))), device)
        runner.changes = merge(runner.changes, _REHEARSED)
        runner.options |= _UNLOGGED
        failures: dict[str, str | None] = {}
        for part in runner.store.unfinished(typical):
            cause = next(filter(None, (failures[stage.name] for stage in part.needs)), None)
            began = time.perf_counter()
            cost = Cost(part.label, failure=cause) if cause else _rehearsal(runner, part)
            is_short = time.perf_counter() - began < _SHORT_SECONDS
            if isinstance(part, Cell) and is_short and not cost.failure:
                cost = _rehearsal(runner, replace(part, seed=part.seed + 1))
            failures[part.name] = cost.failure
            if own := groups.pop(part.group, None):
                yield replace(cost, count=len(own))
