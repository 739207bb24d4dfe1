"""Between targets as recorded and targets as a network sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emgzoo.dsp.scaling import row_blocks
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.naming import motions_of


@dataclass(frozen=True)
class Continuous:
    """Joint angles or forces."""

    names: list[str]
    unit: str | None
    offset: list[float]
    spread: list[float]

    def __len__(self) -> int:
        return len(self.offset)

    @classmethod
    def fit(
        cls, values: np.ndarray, scaling: str, names: list[str], unit: str | None
    ) -> "Continuous":
        """Rows with NaN are gaps. There must be at least one other row."""
        known = [block[~np.isnan(block).any(axis=1)] for block in row_blocks(_thinned(values))]
        rows = np.concatenate(known).astype(np.float64)
        if scaling == "z-score":
            offset, spread = rows.mean(axis=0), rows.std(axis=0)
        elif scaling == "min-max":
            offset, spread = rows.min(axis=0), np.ptp(rows, axis=0)
        else:
            offset, spread = np.zeros(rows.shape[1]), np.ones(rows.shape[1])
        spread = np.where(spread > 1e-9 * np.abs(offset), spread, 1.0)
        return cls(names, unit, offset.tolist(), spread.tolist())

    def encode(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.offset) / self.spread).astype(np.float32)

    def decode(self, values: np.ndarray) -> np.ndarray:
        spread, offset = self._scales
        return values * spread + offset

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.spread), np.array(self.offset)


def _thinned(values: np.ndarray, most_rows: int = 200_000) -> np.ndarray:
    """Neighbouring rows of a long recording say the same, so a sample of them is enough."""
    sample = values[:: -(-len(values) // most_rows)]
    return values if np.isnan(sample).any(axis=1).all() else sample


@dataclass(frozen=True)
class Classes:
    """Gestures or force levels, by ascending id."""

    ids: list[int]
    names: list[str]

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def fit(cls, labels: np.ndarray, names: dict[int, str] | None) -> "Classes":
        seen = {int(label) for block in row_blocks(labels) for label in np.unique(block)}
        ids = sorted(seen - {NO_LABEL})
        return cls(ids, [(names or {}).get(label, str(label)) for label in ids])

    @cached_property
    def motions(self) -> dict[int, list[int]]:
        """By position: the single gestures within each gesture but rest."""
        found = motions_of(dict(zip(self.ids, self.names, strict=True)))
        return {self.ids.index(i): list(map(self.ids.index, parts)) for i, parts in found.items()}

    @property
    def pairs(self) -> dict[int, list[int]]:
        """The `motions` of the gestures that have more than one."""
        return {position: parts for position, parts in self.motions.items() if len(parts) > 1}

    @property
    def singles(self) -> list[int]:
        """The positions of the gestures that are neither rest nor a pair."""
        return [position for position, parts in self.motions.items() if len(parts) == 1]

    @property
    def rest(self) -> int | None:
        """The position of rest."""
        return next((place for place in range(len(self)) if place not in self.motions), None)

    def encode(self, labels: np.ndarray) -> np.ndarray:
        """Positions among the classes; a label that the model doesn't know becomes -1."""
        ids = np.array(self.ids)
        position = np.minimum(np.searchsorted(ids, labels), len(ids) - 1)
        return np.where(ids[position] == labels, position, NO_LABEL)

    def decode(self, positions: np.ndarray) -> np.ndarray:
        return np.array(self.ids)[positions]


Target = Continuous | Classes


def target_from_plain(plain: dict[str, Any]) -> Target:
    if len({len(value) for value in plain.values() if isinstance(value, list)}) != 1:
        raise ValueError("a target's names and scales differ in number")
    return Classes(**plain) if "ids" in plain else Continuous(**plain)
