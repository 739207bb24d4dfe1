"""Windows and their targets as tensors, gathered from a FrameTable on the model's device."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

from emgzoo.data.augment import Augment
from emgzoo.data.frames import FrameTable
from emgzoo.data.tensors import CPU, TensorScaler, send
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes, Continuous, Target

# "windows" and each target, as tensors; an episode nests two of these, "support" and "query".
Batch = dict[str, Any]

_SHARE_OF_FREE_MEMORY = 0.25  # the rest is for the model
_MOST_BYTES = 2**30  # where the free memory is unknown
# By the array's id, which stays its own for as long as a `Windows` holds both it and its copy.
_copies: WeakValueDictionary[tuple[int, torch.device], Tensor] = WeakValueDictionary()


def _room_on(device: torch.device) -> float:
    if device.type == "cuda":
        return _SHARE_OF_FREE_MEMORY * torch.cuda.mem_get_info(device)[0]
    return 0 if device.type == "cpu" else _MOST_BYTES


def _copy_of(array: np.ndarray, device: torch.device) -> Tensor | None:
    """None if there is no room for one. The CPU reads the array itself."""
    copy = _copies.get((id(array), device))
    if copy is None and array.nbytes < _room_on(device):
        copy = _copies[id(array), device] = torch.tensor(array, dtype=torch.float32, device=device)
    return copy


class Windows:
    """The host says which `rows` of the table make up each window, and the device does the rest.

    Force and the targets in `per_frame` come for every frame, and the others for the last.
    """

    def __init__(
        self, table: FrameTable, pipeline: Pipeline, per_frame: Collection[str] = ()
    ) -> None:
        self.table, self.pipeline, self.per_frame = table, pipeline, {"force", *per_frame}
        self.front_end = pipeline.front_end
        self._continuous = {n: t for n, t in pipeline.targets.items() if isinstance(t, Continuous)}
        self._arrays = {"frames": table.frames} | {n: table.targets[n] for n in self._continuous}
        self.to(CPU)

    def __reduce__(self) -> tuple[Any, ...]:
        """For a worker, which maps the table again and never touches a GPU."""
        return Windows, (self.table, self.pipeline, self.per_frame)

    def to(self, device: torch.device) -> Self:
        """What fits is kept on the device. The rest is gathered on the host, and then sent."""
        self.device = device
        self._kept = {name: _copy_of(array, device) for name, array in self._arrays.items()}
        self.scaler = TensorScaler.of(self.pipeline.scaler, device)
        self.amplitude_mask = send(self.front_end.amplitude_mask, device)
        self._scales = {n: send([t.offset, t.spread], device) for n, t in self._continuous.items()}
        return self

    @property
    def is_on_device(self) -> bool:
        return self._kept["frames"] is not None

    @cached_property
    def is_signed(self) -> bool:
        return bool(self.table.frames.min() < 0)

    def rows(self, ends: np.ndarray, stretch: np.ndarray | None = None) -> np.ndarray:
        return self.table.window_rows(ends, self.front_end.frames, stretch)

    def take(self, rows: np.ndarray, name: str = "frames") -> Tensor:
        """Unscaled: (windows, frames, channels, features), or a continuous target's values."""
        if (kept := self._kept[name]) is None:
            return send(self._arrays[name].take(rows, axis=0), self.device)
        return kept[send(rows, self.device)]

    def encode(self, name: str, values: Tensor) -> Tensor:
        """Angles or forces, from their units to the network's."""
        offset, spread = self._scales[name]
        return (values - offset) / spread

    def decode(self, name: str, scaled: Tensor) -> Tensor:
        offset, spread = self._scales[name]
        return scaled * spread + offset

    def target(self, name: str, target: Target, rows: np.ndarray, lag: int = 0) -> Tensor:
        """For the windows of these rows, when it is `lag` frames late."""
        rows = rows if name in self.per_frame else rows[:, -1]
        rows = self.table.shifted(rows, lag - self.front_end.delay_frames)
        if isinstance(target, Classes):
            return send(target.encode(self.table.targets[name][rows]), self.device)
        return self.encode(name, self.take(rows, name))

    def targets(self, rows: np.ndarray) -> Batch:
        return {n: self.target(n, target, rows) for n, target in self.pipeline.targets.items()}

    def batch(self, ends: np.ndarray) -> Batch:
        """The windows that close at these rows, scaled, with their targets."""
        rows = self.rows(ends)
        if self.device.type == "cpu" and rows.size and np.ptp(rows) < rows.size / 2:
            span = np.arange(rows.min(), rows.max() + 1)  # they overlap, so scale each frame once
            windows = self.scaler(self.take(span))[send(rows - span[0], CPU)]
        else:
            windows = self.scaler(self.take(rows))
        return {"windows": windows, **self.targets(rows)}

    def augmented(
        self, ends: np.ndarray, augment: Augment | Callable, random: np.random.Generator
    ) -> Batch:
        augment = Augment.of(augment)
        rows = self.rows(ends, augment.stretch(len(ends), random))
        windows = augment.apply(self.take(rows), self.front_end, random)
        return {"windows": self.scaler(windows), **self.targets(rows)}
