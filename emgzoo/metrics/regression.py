"""Per-joint scores that are exact at any batch size, offset and scale."""

from typing import Any

import torch
from torch import Tensor, distributed
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from emgzoo.errors import EmgzooError, unknown

_REDUCTIONS = ("mean", "std", "none")


def _as_columns(values: Tensor) -> Tensor:
    # Apple's GPUs have no doubles.
    values = values.detach().cpu() if values.is_mps else values.detach()
    return values.double().reshape(len(values), -1)


class _JointMetric(Metric):
    """`reduction` is "none" for each joint, or their "mean" or unbiased deviation ("std")."""

    is_differentiable: bool | None = False
    full_state_update: bool | None = False
    batches: list[Tensor]  # a summary of each

    def __init__(self, reduction: str = "mean", **options: Any) -> None:
        super().__init__(**options)
        if reduction not in _REDUCTIONS:
            raise unknown("reduction", reduction, _REDUCTIONS)
        self.reduction = reduction
        self.add_state("batches", default=[], dist_reduce_fx="cat")

    def per_joint(self) -> Tensor:
        raise NotImplementedError

    def _sync_dist(self, dist_sync_fn: Any = None, process_group: Any = None) -> None:
        """Torchmetrics gathers tensors of one shape and type, which a rank with no batch lacks."""
        group = process_group or self.process_group
        by_rank: list[Any] = [None] * distributed.get_world_size(group)
        distributed.all_gather_object(by_rank, [x.cpu() for x in self.batches], group)
        self.batches = [x for rank in by_rank for x in rank]

    def compute(self) -> Tensor:
        scores = self.per_joint()
        if self.reduction == "std":
            return scores.std() if len(scores) > 1 else scores.new_zeros(())
        return scores.mean() if self.reduction == "mean" else scores


def summarised(predicted: Tensor, true: Tensor) -> Tensor:
    """(1, moments, joints) of one batch. They are centred, so nothing cancels when they merge."""
    p, t = _as_columns(predicted), _as_columns(true)
    p_mean, t_mean = p.mean(0), t.mean(0)
    dp, dt = p - p_mean, t - t_mean
    products = [(a * b).mean(0) for a, b in ((dp, dp), (dt, dt), (dp, dt), (p - t, p - t))]
    extremes = [p.amin(0), p.amax(0), t.amin(0), t.amax(0)]
    size = torch.full_like(p_mean, len(p))
    return torch.stack([size, p_mean, t_mean, *products, *extremes])[None]


def joint_scores(batches: Tensor) -> dict[str, Tensor]:
    """Each score of each joint, from the `summarised` batches."""
    size, p_mean, t_mean, pp, tt, pt, error, p_low, p_high, t_low, t_high = batches.unbind(1)
    share = size / size.sum(0)
    dp, dt = (mean - (share * mean).sum(0) for mean in (p_mean, t_mean))
    true_range = t_high.amax(0) - t_low.amin(0)
    p_variance = (share * (pp + dp * dp)).sum(0) * (p_high.amax(0) > p_low.amin(0))
    t_variance = (share * (tt + dt * dt)).sum(0) * (true_range > 0)
    covariance, scale = (share * (pt + dp * dt)).sum(0), p_variance.sqrt() * t_variance.sqrt()
    mse = (share * error).sum(0)
    return {
        "r": torch.where(scale == 0, 0.0, covariance / scale).clamp(-1, 1),
        "rmse": mse.sqrt(),
        "nrmse": torch.where(true_range == 0, mse.sign(), mse.sqrt() / true_range),
        "r2": 1 - torch.where(t_variance == 0, mse.sign(), mse / t_variance),
    }


class _MomentMetric(_JointMetric):
    _score: str  # which of `joint_scores`

    def update(self, predicted: Tensor, true: Tensor) -> None:
        if predicted.shape != true.shape:
            raise EmgzooError(
                f"predictions of shape {tuple(predicted.shape)} don't match targets of shape "
                f"{tuple(true.shape)}; give both as (rows, joints)"
            )
        if len(true):
            self.batches.append(summarised(predicted, true))

    def per_joint(self) -> Tensor:
        return joint_scores(dim_zero_cat(self.batches))[self._score]


class PearsonR(_MomentMetric):
    """Pearson's r. It is 0 for a joint whose truth or prediction is constant.

    Args:
        reduction: "mean" or "std" over the joints, or "none" for a value for each.

    Example:
        >>> predicted, true = torch.tensor([[1.0], [3.0]]), torch.tensor([[0.0], [2.0]])
        >>> emgzoo.metrics.PearsonR()(predicted, true).item()
        1.0
    """

    higher_is_better: bool | None = True
    _score = "r"


class RMSE(_MomentMetric):
    """The root of the mean squared error, in the unit of the targets.

    Args:
        reduction: "mean" or "std" over the joints, or "none" for a value for each.

    Example:
        >>> predicted, true = torch.tensor([[1.0], [3.0]]), torch.tensor([[0.0], [2.0]])
        >>> emgzoo.metrics.RMSE()(predicted, true).item()
        1.0
    """

    higher_is_better: bool | None = False
    _score = "rmse"


class NRMSE(_MomentMetric):
    """RMSE over the true range. For a constant joint it is 0 if exact, and otherwise 1.

    Args:
        reduction: "mean" or "std" over the joints, or "none" for a value for each.

    Example:
        >>> predicted, true = torch.tensor([[1.0], [3.0]]), torch.tensor([[0.0], [2.0]])
        >>> emgzoo.metrics.NRMSE()(predicted, true).item()
        0.5
    """

    higher_is_better: bool | None = False
    _score = "nrmse"


class R2(_MomentMetric):
    """The share of variance explained. For a constant joint it is 1 if exact, and otherwise 0.

    Args:
        reduction: "mean" or "std" over the joints, or "none" for a value for each.

    Example:
        >>> predicted, true = torch.tensor([[1.0], [3.0]]), torch.tensor([[0.0], [2.0]])
        >>> emgzoo.metrics.R2()(predicted, true).item()
        0.0
    """

    higher_is_better: bool | None = True
    _score = "r2"


class MeanCurvature(_JointMetric):
    """The mean of |y''| / (1 + y'^2)^1.5 with one row as the unit of time. Lower is smoother.

    Batches continue one curve until `end_curve` is called.

    Args:
        reduction: "mean" or "std" over the joints, or "none" for a value for each.

    Example:
        >>> emgzoo.metrics.MeanCurvature()(torch.tensor([[0.0], [1.0], [0.0]])).item()
        2.0
    """

    higher_is_better: bool | None = False
    full_state_update: bool | None = True
    tail: list[Tensor]  # a list, since a Trainer moves other states to its device

    def __init__(self, reduction: str = "mean", **options: Any) -> None:
        super().__init__(reduction, **options)
        self.add_state("tail", default=[], dist_reduce_fx="cat")

    def update(self, predicted: Tensor) -> None:
        curve = _as_columns(predicted)
        curve = torch.cat([*(rows.to(curve) for rows in self.tail), curve])
        self.tail = [curve[-2:]]
        slope = (curve[2:] - curve[:-2]) / 2
        bend = (curve[2:] - 2 * curve[1:-1] + curve[:-2]).abs()
        total = (bend / (1 + slope.square()) ** 1.5).sum(0)
        self.batches.append(torch.stack([total, torch.full_like(total, len(bend))])[None])

    def end_curve(self) -> None:
        self.tail = []

    def per_joint(self) -> Tensor:
        total, points = dim_zero_cat(self.batches).sum(0)
        return total / points.clamp(min=1)
