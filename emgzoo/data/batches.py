"""Batches as functions of (seed, epoch, number): the same with any workers, and after a resume."""

import math
from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset

from emgzoo.data.augment import Augment
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.pipeline import Pipeline

# "windows" and each target, as tensors; an episode nests two of these, "support" and "query".
Batch = dict[str, Any]
PADDING = -1
_LARGEST_SHUFFLE = 2**21


def to_device(batch: Batch, device: torch.device) -> Batch:
    return {name: values.to(device) for name, values in batch.items()}


def gather_targets(table: FrameTable, pipeline: Pipeline, ends: np.ndarray) -> Batch:
    """Force comes for every frame of the window, and the other targets for one moment."""
    targets = table.encoded_targets(pipeline, ends)
    if "force" in targets:
        front_end = pipeline.front_end
        rows = table.window_rows(ends - front_end.delay_frames, front_end.frames)
        targets["force"] = pipeline.targets["force"].encode(table.targets["force"][rows])
    return {name: torch.from_numpy(values) for name, values in targets.items()}


def gather_windows(
    table: FrameTable,
    pipeline: Pipeline,
    ends: np.ndarray,
    augment: Augment | None = None,
    random: np.random.Generator | None = None,
) -> np.ndarray:
    """Unscaled windows of (batch, frames, channels, features)."""
    front_end = pipeline.front_end
    if augment is None or random is None:
        return table.frames.take(table.window_rows(ends, front_end.frames), axis=0)
    rows = table.window_rows(ends, front_end.frames, augment.stretch(len(ends), random))
    return augment.amplify(table.frames.take(rows, axis=0), front_end, random)


def gather(
    table: FrameTable,
    pipeline: Pipeline,
    ends: np.ndarray,
    augment: Augment | None = None,
    random: np.random.Generator | None = None,
) -> Batch:
    windows = pipeline.scaler(gather_windows(table, pipeline, ends, augment, random))
    return {"windows": torch.from_numpy(windows), **gather_targets(table, pipeline, ends)}


class TrainingBatches(Dataset):
    """Full batches, from one shuffle of the windows for each epoch."""

    def __init__(
        self, table: FrameTable, pipeline: Pipeline, size: int, augment: Augment, seed: int
    ) -> None:
        self.table, self.pipeline, self.augment, self.seed = table, pipeline, augment, seed
        self.size = size
        self._shuffle: tuple[int, np.ndarray] | None = None

    def __len__(self) -> int:
        return math.ceil(len(self.table) / self.size)

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        epoch, number = key
        random = np.random.default_rng([self.seed, epoch, number, 1])
        if len(self.table) > _LARGEST_SHUFFLE:
            # A shuffle would grow with the data; drawing with replacement takes no memory.
            chosen = random.integers(len(self.table), size=self.size)
        else:
            if self._shuffle is None or self._shuffle[0] != epoch:
                order = np.random.default_rng([self.seed, epoch]).permutation(len(self.table))
                self._shuffle = epoch, order
            places = np.arange(number * self.size, (number + 1) * self.size)
            chosen = self._shuffle[1].take(places, mode="wrap")
        ends = self.table.window_ends[chosen]
        return gather(self.table, self.pipeline, ends, self.augment, random)


class EvaluationBatches(Dataset):
    """Every window once, in order. Batches past the end are padding, with "rows" of -1."""

    def __init__(self, table: FrameTable, pipeline: Pipeline, size: int) -> None:
        self.table, self.pipeline, self.size = table, pipeline, size

    def __len__(self) -> int:
        return math.ceil(len(self.table) / self.size)

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        batch = self.batch(key[1] % len(self))
        if key[1] >= len(self):
            batch["rows"] = torch.full_like(batch["rows"], PADDING)
        return batch

    def batch(self, number: int) -> Batch:
        ends = self.table.window_ends[number * self.size : (number + 1) * self.size]
        return gather(self.table, self.pipeline, ends) | {"rows": torch.tensor(ends)}
