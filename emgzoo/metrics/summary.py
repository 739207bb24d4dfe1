"""Scores per joint, then per subject, then averaged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torchmetrics.functional.classification import multiclass_confusion_matrix

from emgzoo.metrics.regression import NRMSE, R2, RMSE, MeanCurvature, PearsonR
from emgzoo.recording.arrays import NO_LABEL, is_known

Scores = dict[str, Any]  # numbers, and lists under names such as r_per_joint
Curves = Sequence[np.ndarray]  # one array for each unbroken stretch

# The first of these that a model has is the one to judge it by.
HEADLINES = ("r", "accuracy", "force_r", "level_accuracy")


def _score_angles(predicted: np.ndarray, true: np.ndarray) -> Scores:
    p, t = torch.from_numpy(predicted), torch.from_numpy(true)
    scores: Scores = {}
    for name, metric in (("r", PearsonR), ("rmse", RMSE), ("nrmse", NRMSE), ("r2", R2)):
        per_joint = metric("none", sync_on_compute=False)(p, t).reshape(-1)
        scores[name] = per_joint.mean().item()
        scores[f"{name}_std"] = per_joint.std().item() if len(per_joint) > 1 else 0.0
        scores[f"{name}_per_joint"] = per_joint.tolist()
    scores["r_joints_pooled"] = PearsonR(sync_on_compute=False)(p.flatten(), t.flatten()).item()
    return scores


def _score_force(predicted: np.ndarray, true: np.ndarray) -> Scores:
    scores = _score_angles(predicted, true)
    return {"force_rmsd": scores["rmse"], "force_r": scores["r"]}


def _score_gesture(predicted: np.ndarray, true: np.ndarray) -> Scores:
    """A withheld prediction (-1) counts as wrong, and has a column of its own."""
    labels = np.union1d(predicted, true)
    positions = [torch.from_numpy(np.searchsorted(labels, ids)) for ids in (predicted, true)]
    counts = multiclass_confusion_matrix(positions[0], positions[1], max(len(labels), 2))
    matrix = counts[: len(labels), : len(labels)].numpy()
    present = matrix.sum(axis=1) > 0
    return {
        "accuracy": float(matrix.trace() / matrix.sum()),
        "balanced_accuracy": float(np.mean(matrix.diagonal()[present] / matrix.sum(1)[present])),
        "withheld": float(np.mean(predicted == NO_LABEL)),
        "confusion": matrix.tolist(),
        "confusion_labels": labels.tolist(),
    }


def _score_level(predicted: np.ndarray, true: np.ndarray) -> Scores:
    return {"level_accuracy": float(np.mean(predicted == true))}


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
            p, t = np.concatenate(predicted[name]), np.concatenate(true[name])
            if (known := is_known(t)).any():
                scores |= scorer(p[known], t[known])
    return scores


def mean_curvature(curves: Curves) -> float:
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
