"""From a model's angles to a pose of the drawn hand."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from emgzoo.dsp.targets import Continuous
from emgzoo.inference.predictor import Predictor
from emgzoo.postures.movements import (
    BENDING_JOINTS,
    DIGIT_JOINTS,
    PARTS,
    Pose,
    movement_named,
    parts_of,
    plain_words,
)
from emgzoo.postures.table import TIMES, Postures, postures_of
from emgzoo.recording.arrays import POSTURE_UNIT
from emgzoo.recording.naming import unit_ratio

_DEVIATIONS = 2.5  # from the mean to a full excursion, for a model that remembers no angles
_FARTHEST = 1.2
_NEARLY_STRAIGHT = 140  # degrees; no finger rests with so much bend
_NEAR_REST = 0.1  # of a joint's range
_HOLDING = (TIMES >= 0.3) & (TIMES <= 2.7)  # chosen on DB1's pretraining people
_SPARSENESS = 0.15  # the price of each posture in a blend, so that one is preferred to several


def _parts_moved_by(joint: str) -> tuple[str, ...]:
    name = plain_words(joint)
    if (part := name.replace(" ", "_")) in PARTS:
        return (part,)
    if name == "fingers":
        return BENDING_JOINTS[2:]
    pair = next((pair for digit, pair in DIGIT_JOINTS.items() if digit in name), ())
    if re.search("dip|abd|spread|rot", name):
        return ()
    return pair[:1] if "mcp" in name else pair[1:] if "ip" in name else pair


def parts_of_joints(joints: Sequence[str]) -> list[tuple[str, ...]]:
    """For each of a model's joints, the parts that it moves: by name, or else by count."""
    named = list(map(_parts_moved_by, joints))
    if any(named):
        return named
    by_count: dict[int, list[tuple[str, ...]]] = {5: list(DIGIT_JOINTS.values())}
    by_count[10] = [(joint,) for joint in BENDING_JOINTS]
    return by_count.get(len(joints), named)


def bending_sign(rest: np.ndarray, highest: float, unit: str | None) -> int:
    """-1 for a camera's angle between two bones, which is 180 degrees where they are straight."""
    may_be_degrees = unit == POSTURE_UNIT or unit_ratio(unit, "degrees") == 1
    return -1 if may_be_degrees and np.median(rest) > _NEARLY_STRAIGHT and highest <= 180 else 1


@dataclass(frozen=True, eq=False)
class Figure:
    """Each joint moves the parts that it names, by its share of its range."""

    rest: np.ndarray
    reach: np.ndarray
    moved: list[tuple[str, ...]]

    def shares(self, angles: np.ndarray) -> np.ndarray:
        return (angles - self.rest) / self.reach

    def can_show(self, pose: Pose) -> bool:
        return set(pose) <= {part for parts in self.moved for part in parts}

    def pose(self, angles: np.ndarray) -> Pose | None:
        """None if no joint is a part of the hand."""
        shares = np.clip(self.shares(angles), -_FARTHEST, _FARTHEST).round(3).tolist()
        pairs = zip(self.moved, shares, strict=True)
        return {part: share for parts, share in pairs for part in parts} or None


@dataclass(frozen=True, eq=False)
class Blend(Figure):
    """For a table whose joints cannot show its movements, as a glove's ten lack the thumb's spread.

    The angles are read as a blend of the table's postures, and that blend of their poses is drawn.
    A glove rests elsewhere after each movement, so those places are postures too, drawn relaxed.
    A steady hold is decoded as a movement's mean and not as its height, so that is one as well.
    """

    postures: np.ndarray  # (postures, joints), as shares
    poses: list[Pose]

    def can_show(self, pose: Pose) -> bool:
        return True

    def pose(self, angles: np.ndarray) -> Pose:
        sizes = np.maximum(np.linalg.norm(self.postures, axis=1), 1e-9)
        directions = np.vstack([self.postures.T / sizes, np.full(len(sizes), _SPARSENESS)])
        amounts, _ = nnls(directions, np.append(self.shares(angles), 0))
        weights, parts = amounts * (1 + _SPARSENESS**2) / sizes, parts_of(self.poses)
        shares = weights @ [[pose.get(part, 0) for part in parts] for pose in self.poses]
        return dict(zip(parts, shares.clip(-_FARTHEST, _FARTHEST).round(3).tolist(), strict=True))


def figure_of_table(table: Postures) -> Figure:
    angles = np.concatenate(list(table.traces.values()))
    reach = np.abs(angles - table.rest).max(axis=0)
    if 0.99 < reach.max() <= 1:  # its values are shares already
        reach = np.ones_like(reach)
    reach = bending_sign(table.rest, angles.max(), POSTURE_UNIT) * np.where(reach > 0, reach, 1)
    figure = Figure(table.rest, reach, parts_of_joints(table.joints))
    poses = [known.pose for name in table.names.values() if (known := movement_named(name))]
    if len(poses) < len(table.names) or all(map(figure.can_show, poses)):
        return figure
    ends = [figure.shares((trace[0] + trace[-1]) / 2) for trace in table.traces.values()]
    rests = [end for end in ends if np.linalg.norm(end) > _NEAR_REST]
    heights = [figure.shares(table.held(i)) for i in table.names]
    means = [figure.shares(trace[_HOLDING].mean(axis=0)) for trace in table.traces.values()]
    postures = np.array(heights + means + rests)
    return Blend(figure.rest, figure.reach, figure.moved, postures, 2 * poses + [{}] * len(rests))


def rest_and_reach(angles: np.ndarray, resting: np.ndarray | None = None) -> np.ndarray:
    """(2, joints). Without rows that are known to be of rest, the usual posture stands for it."""
    rest = np.nanmedian(angles if resting is None or not len(resting) else resting, axis=0)
    return np.array([rest, np.nanquantile(np.abs(angles - rest), 0.99, axis=0)])


def figure_of_model(model: Predictor) -> Figure | None:
    pipeline = model.fitted_pipeline()
    if not isinstance(angles := pipeline.targets.get("angles"), Continuous):
        return None
    if table := postures_of(model.provenance):
        return figure_of_table(table)
    ranges, reach = pipeline.ranges, _DEVIATIONS * np.array(angles.spread)
    rest, highest = (ranges.rest, ranges.highest) if ranges else [np.array(angles.offset)] * 2
    if (memory := model.memory) is not None:
        rest, reach = rest_and_reach(memory.targets["angles"], rest[None] if ranges else None)
    reach = bending_sign(rest, highest.max(), angles.unit) * np.where(reach > 0, reach, 1)
    return Figure(rest, reach, parts_of_joints(angles.names))
