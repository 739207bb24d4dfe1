"""Scores per joint, then per subject, then averaged."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch

from emgzoo.metrics.regression import MeanCurvature, joint_scores, summarised
from emgzoo.recording.arrays import NO_LABEL, is_known
from emgzoo.recording.held import Curve, blocks_of

Scores = dict[str, Any]  # numbers, and lists under names such as r_per_joint
Curves = Sequence[Curve]
Pairs = Iterator[tuple[np.ndarray, np.ndarray]]  # blocks of predicted and true rows

# The first of these that a model has is the one to judge it by.
HEADLINES = ("r", "accuracy", "force_r", "level_accuracy")


def _known_pairs(predicted: Curves, true: Curves) -> Pairs:
    """A block at a time, so that memory does not grow with a recording's length."""
    for curves in zip(predicted, true, strict=True):
        for p, t in zip(*map(blocks_of, curves), strict=True):
            if (known := is_known(t)).any():
                yield p[known], t[known]


def _score_angles(pairs: Pairs) -> Scores:
    joints = pooled = torch.empty(0, device="cpu")
    for p, t in (map(torch.from_numpy, pair) for pair in pairs):
        # Joined as they come, since small tensors that stay would pin the freed blocks' memory.
        joints = torch.cat([joints, summarised(p, t)])
        pooled = torch.cat([pooled, summarised(p.flatten(), t.flatten())])
    scores: Scores = {}
    for name, per_joint in joint_scores(joints).items():
        scores[name] = per_joint.mean().item()
        scores[f"{name}_std"] = per_joint.std().item() if len(per_joint) > 1 else 0.0
        scores[f"{name}_per_joint"] = per_joint.tolist()
    scores["r_joints_pooled"] = joint_scores(pooled)["r"].item()
    return scores


def _score_force(pairs: Pairs) -> Scores:
    scores = _score_angles(pairs)
    return {"force_rmsd": scores["rmse"], "force_r": scores["r"]}


def _score_gesture(pairs: Pairs) -> Scores:
    """A row of the matrix is a true id. A withheld prediction (-1) is wrong, and has a column."""
    counts: Counter[tuple[int, int]] = Counter()
    for predicted, true in pairs:
        counts.update(zip(true.tolist(), predicted.tolist(), strict=True))
    labels = np.unique(list(counts))
    matrix = np.zeros((len(labels), len(labels)), np.int64)
    matrix[tuple(np.searchsorted(labels, list(counts)).T)] = list(counts.values())
    present = matrix.sum(axis=1) > 0
    return {
        "accuracy": float(matrix.trace() / matrix.sum()),
        "balanced_accuracy": float(np.mean(matrix.diagonal()[present] / matrix.sum(1)[present])),
        "withheld": float(matrix[:, labels == NO_LABEL].sum() / matrix.sum()),
        "confusion": matrix.tolist(),
        "confusion_labels": labels.tolist(),
    }


def _score_level(pairs: Pairs) -> Scores:
    return {"level_accuracy": _score_gesture(pairs)["accuracy"]}


_SCORERS = {
    "angles": _score_angles,
    "force": _score_force,
    "gesture": _score_gesture,
    "force_level": _score_level,
}


def score_subject(predicted: Mapping[str, Curves], true: Mapping[str, Curves]) -> Scores:
    """Score every target that is on both sides, over the rows where it is known."""
    scores: Scores = {}
    for name, scorer in _SCORERS.items():
        if predicted.get(name) and true.get(name):
            pairs = _known_pairs(predicted[name], true[name])
            if first := next(pairs, None):
                scores |= scorer(chain([first], pairs))
    return scores


def mean_curvature(curves: Sequence[np.ndarray]) -> float:
    metric = MeanCurvature(sync_on_compute=False)
    for curve in curves:
        metric.update(torch.from_numpy(curve))
        metric.end_curve()
    return metric.compute().item()


def numbers(scores: Scores) -> dict[str, float]:
    return {name: value for name, value in scores.items() if isinstance(value, float)}


def average(subjects: Sequence[Scores]) -> dict[str, float]:
    names = dict.fromkeys(name for scores in subjects for name in numbers(scores))
    return {name: float(np.mean([s[name] for s in subjects if name in s])) for name in names}


def headline(scores: Scores) -> str:
    return next(name for name in HEADLINES if name in scores)
