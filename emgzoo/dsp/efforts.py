"""How strongly each motion is made, from 0 at rest to 1 at its calibration's strongest effort."""

from dataclasses import dataclass

import numpy as np

from emgzoo.dsp.channels import PlainArrays
from emgzoo.dsp.targets import Classes

_STRONGEST = 0.95  # the quantile of a gesture's remembered frames that counts as 1
_PEAK_OVER_TYPICAL = 3.0  # for a gesture that is not remembered


def _motions(gestures: Classes) -> list[tuple[int, int]]:
    """The positions of each gesture and of each single one within it."""
    return [(whole, part) for whole, parts in gestures.motions.items() for part in parts]


@dataclass(frozen=True, eq=False)
class Efforts(PlainArrays):
    """Amplitudes above rest, projected on a pattern over the channels."""

    rest: np.ndarray  # (channels,)
    patterns: np.ndarray  # (motions of all gestures, channels)

    @classmethod
    def usual(cls, gestures: Classes, channels: int, typical: float) -> "Efforts":
        weight = 1 / (channels * _PEAK_OVER_TYPICAL * typical)
        return cls(np.zeros(channels), np.full((len(_motions(gestures)), channels), weight))

    def fitted(self, gestures: Classes, levels: np.ndarray, labels: np.ndarray) -> "Efforts":
        """Within a pair, each motion is read off the channels that it uses more than the other."""
        positions, patterns, rest = gestures.encode(labels), self.patterns.copy(), self.rest
        if (positions == gestures.rest).any():
            rest = np.median(levels[positions == gestures.rest], axis=0)
        above = {p: levels[positions == p] - rest for p in np.unique(positions).tolist()}
        means = {p: np.maximum(rows.mean(axis=0, dtype=float), 0) for p, rows in above.items()}
        powers = {p: np.square(mean / (mean.max() or 1)) + 1e-6 for p, mean in means.items()}
        for row, (whole, part) in enumerate(_motions(gestures)):
            if not {whole, *gestures.motions[whole]} <= means.keys():
                continue
            share = powers[part] / sum(powers[other] for other in gestures.motions[whole])
            pattern = means[whole] * share**2
            if (strongest := np.quantile(above[whole] @ pattern, _STRONGEST)) > 0:
                patterns[row] = pattern / strongest
        return Efforts(rest.astype(np.float32), patterns.astype(np.float32))


class Strengths:
    """(rows, single gestures). Only the motions of each row's gesture are above 0."""

    def __init__(self, gestures: Classes, efforts: Efforts) -> None:
        motions, self._efforts = np.array(_motions(gestures)).reshape(-1, 2), efforts
        self._wholes = motions[:, 0]
        self._columns = (motions[:, 1:] == gestures.singles).astype(float)

    def __call__(self, levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
        efforts = (levels - self._efforts.rest) @ self._efforts.patterns.T
        return ((efforts * (positions[:, None] == self._wholes)) @ self._columns).clip(0, 1)
