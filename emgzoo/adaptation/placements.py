"""The ways in which rings or grids of electrodes can have been put back on.

Both are arrays, of one axis or two. Along each, an array can be reversed and then shifted, and a
shift along an axis that goes round the limb is a turn.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import product

import numpy as np

from emgzoo.dsp.pipeline import Equipment

# Log odds against no move. Most people put a band back within half an electrode of its place.
_PER_ELECTRODE, _FARTHEST, _FLIP, _ARRAYS_APART = -1.5, -4.0, -5.0, -1.0
_UNSTATED = -4.0  # for any move of arrays that nobody stated
_MIRRORED = -4.0  # a grid that is reversed along one axis alone is on the other arm, or miswired
_LONGEST_SHIFT = 3  # electrodes, along an axis that has ends
_FEWEST_ROUND = 6  # electrodes along a grid, for it to reach round a limb
_NEAR_WHOLE = 1 / 3  # of an electrode, within which a grid's shift is taken to be whole
_LEAST_CORRELATION = 0.4  # the later sessions of myo-readings' pretraining people all have more
_USUAL_RING, _USUAL_GRID = 8, 64
MOST_TRIED = 32  # channels; more are most likely a grid, whose shape cannot be guessed


@dataclass(frozen=True)
class Axis:
    """Today, electrode i + shift sees what electrode i saw, or what its opposite saw."""

    count: int
    wraps: bool = False
    shift: float = 0.0
    flip: bool = False

    def matrix(self, sign: int) -> np.ndarray:
        """Between two electrodes, each gets its share. A `sign` of -1 undoes the move."""
        places, whole = np.arange(self.count), math.floor(shift := sign * self.shift)
        matrix, mode = np.zeros((self.count, self.count)), "wrap" if self.wraps else "clip"
        for step, share in ((whole, 1 - shift + whole), (whole + 1, shift - whole)):
            matrix[places, places.take(places - step, mode=mode)] += share  # type: ignore[call-overload]
        return np.flip(matrix, int(sign > 0)) if self.flip else matrix


Array = tuple[Axis, ...]


def _counted(amount: float, thing: str) -> str:
    return f"{amount:g} {thing}{'s' * (abs(amount) != 1)}"


def _patterns(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of (movements, channels), what is left without each effort and each channel's gain."""
    logs = logs - logs.sum(axis=1, keepdims=True) / max(logs.shape[1], 1)
    return (logs - np.average(logs, axis=0, weights=weights)) * np.sqrt(weights)[:, None]


def _has_moved(array: Array) -> bool:
    return any(axis.shift or axis.flip for axis in array)


def _is_flipped(array: Array) -> bool:
    return any(axis.flip for axis in array)


def _is_mirrored(array: Array) -> bool:
    return len({axis.flip for axis in array if axis.count > 1}) > 1


def _log_prior(array: Array) -> float:
    if _is_flipped(array):
        return _FLIP + _MIRRORED * _is_mirrored(array)
    return max(_FARTHEST, _PER_ELECTRODE * math.hypot(*(axis.shift for axis in array)))


def _moves(array: Array) -> Iterator[str]:
    is_ring = len(array) == 1
    if _is_flipped(array):
        yield "flipped" if is_ring else "mirrored" if _is_mirrored(array) else "upside down"
    units = list(zip(array, ("electrode",) if is_ring else ("row", "column"), strict=True))
    for verb, wraps in (("turned", True), ("shifted", False)):
        if steps := [_counted(a.shift, unit) for a, unit in units if a.shift and a.wraps == wraps]:
            yield f"{verb} by {' and '.join(steps)}"


@dataclass(frozen=True)
class Placement:
    """The arrays take up the channels in turn. Any that are left over have not moved."""

    channels: int
    arrays: tuple[Array, ...] = ()
    is_guess: bool = False  # whether these arrays were only tried

    @classmethod
    def unmoved(cls, equipment: Equipment) -> "Placement":
        rings = tuple((Axis(count, wraps=True),) for count in equipment.rings or ())
        grids = (tuple(map(Axis, equipment.grid)),) if equipment.grid else ()
        return cls(equipment.channels, rings or grids)

    def _matrix(self, of_axis: Callable[[Axis], np.ndarray]) -> np.ndarray:
        blocks = [reduce(np.kron, map(of_axis, array)) for array in self.arrays]
        matrix, start = np.eye(self.channels), 0
        for block in blocks:  # scipy's block_diag would take a fifth of a search's time
            stop = start + len(block)
            matrix[start:stop, start:stop], start = block, stop
        return matrix

    @property
    def mixing(self) -> np.ndarray:
        """(today's channels, calibrated channels)."""
        return self._matrix(lambda axis: axis.matrix(1))

    @property
    def unmixing(self) -> np.ndarray:
        return self._matrix(lambda axis: axis.matrix(-1))

    @property
    def order(self) -> np.ndarray:
        """For each channel today, the calibrated one whose noise it is taken to have."""
        return self._matrix(lambda a: replace(a, shift=int(a.shift) * a.wraps).matrix(1)).argmax(1)

    @property
    def has_moved(self) -> bool:
        return any(map(_has_moved, self.arrays))

    def channels_of(self, n: int) -> np.ndarray:
        """A mask."""
        sizes = [math.prod(axis.count for axis in array) for array in self.arrays]
        return np.searchsorted(np.cumsum(sizes), np.arange(self.channels), "right") == n

    def fits(
        self, today: np.ndarray, remembered: np.ndarray, weights: np.ndarray, alive: np.ndarray
    ) -> bool:
        """A search always has a best placement. This tells if it is any better than chance.

        Log levels of (movements, channels) must correlate, over all and on each array that moved.
        """
        moved = [self.channels_of(n) for n, array in enumerate(self.arrays) if _has_moved(array)]
        for channels in (alive, *(alive & own for own in moved)):
            a, b = (_patterns(x[:, channels], weights) for x in (today, remembered @ self.mixing.T))
            if np.vdot(a, b) < _LEAST_CORRELATION * np.linalg.norm(a) * np.linalg.norm(b):
                return False
        return True

    @property
    def log_prior(self) -> float:
        ways = {tuple((axis.shift, axis.flip) for axis in array) for array in self.arrays}
        farthest = min(map(_log_prior, self.arrays), default=0.0)
        return farthest + _ARRAYS_APART * max(len(ways) - 1, 0) + _UNSTATED * self.is_guess

    def describe(self) -> list[str]:
        sentences = []
        for number, array in enumerate(self.arrays, 1):
            alone, one = ("armband", "Ring") if len(array) == 1 else ("grid", "Grid")
            name = f"The {alone}" if len(self.arrays) == 1 else f"{one} {number}"
            if moves := " and ".join(_moves(array)):
                sentences.append(f"{name} is {moves}.")
        if self.is_guess:
            sizes = ["x".join(str(axis.count) for axis in array) for array in self.arrays]
            rings = f"No layout was stated, so the signal gave it: rings of {' and '.join(sizes)}."
            grids = f"The signal shows {len(sizes)} grids of {sizes[0]} that move separately."
            sentences.append(rings if len(self.arrays[0]) == 1 else grids)
        return sentences

    def to_plain(self) -> dict[str, object]:
        shifts = [[axis.shift for axis in array] for array in self.arrays if len(array) == 2]
        return {
            "turns": [axis.shift for array in self.arrays for axis in array if axis.wraps],
            "flipped": list(map(_is_flipped, self.arrays)),
            "shift": shifts[0] if len(shifts) == 1 else shifts or None,
        }

    def moved(self, arrays: dict[int, Array]) -> "Placement":
        return replace(self, arrays=tuple(arrays.get(n, own) for n, own in enumerate(self.arrays)))


Score = Callable[[Placement], float]


def _along(count: int, wraps: bool, step: float) -> list[Axis]:
    shifts = np.arange(count, -count, -1) * step
    is_near = np.abs(shifts) <= min(_LONGEST_SHIFT, (count - 1) / 2)
    shifts = shifts[(-count / 2 < shifts) & (shifts <= count / 2) if wraps else is_near]
    return [
        Axis(count, wraps, shift, flip)
        for shift in sorted(shifts.tolist(), key=abs)
        for flip in (False, True)[:count]
    ]


@cache
def _ways(shape: tuple[int, ...], may_close: bool) -> list[Array]:
    """A ring's in half electrodes, and a grid's in whole ones. The first is no move at all."""
    if len(shape) == 1:
        return [(axis,) for axis in _along(shape[0], True, 0.5)]
    choices = [_along(count, False, 1.0) for count in shape]
    for count, own in zip(shape, choices, strict=True):
        if may_close and count == max(shape) >= _FEWEST_ROUND:
            own += [axis for axis in _along(count, True, 1.0) if axis.shift]
    return [array for array in product(*choices) if not all(axis.wraps for axis in array)]


def _ways_of(placement: Placement, n: int) -> list[Array]:
    """Nothing says whether a grid closes round the limb, so its longer side is tried both ways."""
    return _ways(tuple(axis.count for axis in placement.arrays[n]), len(placement.arrays) == 1)


def candidates(unmoved: Placement) -> list[Placement]:
    """The first is no move at all. Several arrays move together here; `ranked` parts them."""
    if len(set(unmoved.arrays)) != 1:
        return [unmoved]
    return [replace(unmoved, arrays=(way,) * len(unmoved.arrays)) for way in _ways_of(unmoved, 0)]


def _guesses(equipment: Equipment) -> list[Placement]:
    """A large grid may be several, one below the other, as Hyser's is.

    Where no layout is stated, there may be one ring, two, or the usual one and other electrodes.
    """
    count, layouts = equipment.channels, list[tuple[Array, ...]]()
    if equipment.grid and not equipment.rings:
        (grids, spare), columns = divmod(count, _USUAL_GRID), equipment.grid[1]
        if grids > 1 and not spare and _USUAL_GRID % columns == 0:
            layouts.append(((Axis(_USUAL_GRID // columns), Axis(columns)),) * grids)
    elif equipment.rings is None and 3 <= count <= MOST_TRIED:
        rings = [[count]] + [[count // 2] * 2] * (count % 2 == 0 and count >= 1.5 * _USUAL_RING)
        rings += [[_USUAL_RING]] * (_USUAL_RING < count < 2 * _USUAL_RING)
        layouts += [Placement.unmoved(replace(equipment, rings=own)).arrays for own in rings]
    return [Placement(count, arrays, is_guess=True) for arrays in layouts]


def _search_rings(unmoved: Placement, score: Score) -> None:
    best, count = partial(max, key=score), len(unmoved.arrays)
    leader = best(candidates(unmoved))
    if count == 2:  # one ring at a time can get stuck with every gesture mistaken
        whole = ([way for way in _ways_of(leader, n) if way[0].shift % 1 == 0] for n in (0, 1))
        pairs = [(a, b) for a, b in product(*whole) if a[0].flip == b[0].flip]
        leader = best([leader, *(leader.moved({0: a, 1: b}) for a, b in pairs)])
    for n in [*range(count)] * 2:
        leader = best([leader.moved({n: way}) for way in _ways_of(leader, n)])


def _best_grid(unmoved: Placement, n: int, score: Score) -> Array:
    """To half an electrode, by the peak of a parabola through the scores of whole shifts.

    The score of a half shift itself misleads, since it also smooths away each electrode's quirks.
    """
    leader = max((unmoved.moved({n: way}) for way in _ways_of(unmoved, n)), key=score)
    rows, columns = leader.arrays[n]

    def shifted(down: float, across: float) -> Placement:
        grid = (
            replace(rows, shift=rows.shift + down),
            replace(columns, shift=columns.shift + across),
        )
        return leader.moved({n: grid})

    def half(down: bool, across: bool) -> float:
        below, here, above = (score(shifted(k * down, k * across)) for k in (-1, 0, 1))
        is_between = abs(above - below) > 2 * _NEAR_WHOLE * (2 * here - above - below) > 0
        return math.copysign(0.5, above - below) if is_between else 0.0

    refined = shifted(half(rows.count > 2, False), half(False, columns.count > 2))
    return max(leader, refined, key=score).arrays[n]


def ranked(
    equipment: Equipment, alive: np.ndarray, evidence: Callable[[Placement, np.ndarray], float]
) -> list[Placement]:
    """From the likeliest down, by the prior and this log likelihood of some live channels."""
    scores: dict[Placement, float] = {}

    def score(placement: Placement, channels: np.ndarray = alive) -> float:
        if (channels != alive).any():
            return evidence(placement, channels) + placement.log_prior
        if placement not in scores:
            scores[placement] = evidence(placement, alive) + placement.log_prior
        return scores[placement]

    for unmoved in (Placement.unmoved(equipment), *_guesses(equipment)):
        if all(len(array) == 1 for array in unmoved.arrays):
            _search_rings(unmoved, score)
            continue
        # Each grid goes by its own channels, or it would make up for the others' moves.
        live = [alive & unmoved.channels_of(n) for n in range(len(unmoved.arrays))]
        grids = {
            n: _best_grid(unmoved, n, partial(score, channels=own))
            for n, own in enumerate(live)
            if own.any()
        }
        score(unmoved.moved(grids))
    found = [placement for placement in scores if placement.has_moved or not placement.is_guess]
    return sorted(found, key=score, reverse=True)
