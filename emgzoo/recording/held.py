"""A prediction on a recording's clock, without a copy of it for every sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_BLOCK_SAMPLES = 2**15


@dataclass(frozen=True, eq=False)
class Held:
    """Stands for an array with a row for each sample. A slice of it is as light as the whole."""

    rows: np.ndarray
    row_at: Callable[[np.ndarray], np.ndarray]  # the row that holds at each of some samples
    samples: range

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.rows.shape[1:])

    def __getitem__(self, samples: slice | np.ndarray) -> Any:
        if isinstance(samples, slice):
            return replace(self, samples=self.samples[samples])
        return self.rows[self.row_at(self.samples.start + self.samples.step * samples)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[np.arange(len(self))], dtype)


Curve = np.ndarray | Held  # one unbroken stretch


def blocks_of(curve: Curve) -> Iterator[np.ndarray]:
    for start in range(0, len(curve), _BLOCK_SAMPLES):
        yield np.asarray(curve[start : start + _BLOCK_SAMPLES])
