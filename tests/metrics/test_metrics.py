import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from scipy import stats
from sklearn import metrics

from emgzoo.metrics import NRMSE, R2, RMSE, MeanCurvature, PearsonR
from emgzoo.metrics.summary import score_subject

RANDOM = np.random.default_rng(0)
TRUE = RANDOM.normal(size=(101, 3))
GUESS = TRUE + RANDOM.normal(size=TRUE.shape) * [0.1, 1, 3]


def in_batches(metric, size, *arrays):
    for batch in zip(*(torch.tensor(array).split(size) for array in arrays), strict=True):
        metric.update(*batch)
    return metric.compute().numpy()


@given(st.integers(1, 120), st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([0, 1e6]))
def test_agree_with_scipy_at_any_batch_size_scale_and_offset(size, scale, offset):
    guess, true = (GUESS + offset) * scale, (TRUE + offset) * scale
    rmse = metrics.root_mean_squared_error(true, guess, multioutput="raw_values")
    for metric, expected in (
        (PearsonR, stats.pearsonr(guess, true).statistic),
        (RMSE, rmse),
        (NRMSE, rmse / np.ptp(true, axis=0)),
        (R2, metrics.r2_score(true, guess, multioutput="raw_values")),
    ):
        np.testing.assert_allclose(
            in_batches(metric("none"), size, guess, true), expected, rtol=1e-6
        )


def test_reductions_across_joints():
    r = stats.pearsonr(GUESS, TRUE).statistic
    assert in_batches(PearsonR(), 7, GUESS, TRUE) == pytest.approx(r.mean())
    assert in_batches(PearsonR("std"), 7, GUESS, TRUE) == pytest.approx(r.std(ddof=1))


@pytest.mark.parametrize(
    ("metric", "expected"), [(PearsonR, [0, 0]), (NRMSE, [0, 1]), (R2, [1, 0])]
)
def test_a_constant_joint_has_a_defined_score(metric, expected):
    true = np.full((101, 2), 0.1)
    guess = np.c_[true[:, 0], GUESS[:, 0]]
    assert in_batches(metric("none"), 7, guess, true).tolist() == expected


@pytest.mark.parametrize("size", [1, 2, 5])
def test_curvature_of_a_parabola_and_a_line(size):
    t = np.arange(-2.0, 3)
    expected = (2 + 2 * 2 / 5**1.5) / 3
    np.testing.assert_allclose(
        in_batches(MeanCurvature("none"), size, np.c_[t**2, t]), [expected, 0]
    )


def test_gesture_and_force_scores():
    true, guess = np.array([3, 3, 3, 8, -1]), np.array([3, 3, -1, 8, 8])
    force = np.array([[0.0], [0.2], [0.4], [0.6], [np.nan]])
    scores = score_subject(
        {"gesture": [guess], "force_level": [guess], "force": [np.nan_to_num(force) + 0.1]},
        {"gesture": [true], "force_level": [true], "force": [force]},
    )
    assert scores["accuracy"] == scores["level_accuracy"] == 0.75
    assert scores["balanced_accuracy"] == pytest.approx((2 / 3 + 1) / 2)
    assert scores["confusion"] == metrics.confusion_matrix(true[:4], guess[:4]).tolist()
    assert scores["force_rmsd"] == pytest.approx(0.1)
