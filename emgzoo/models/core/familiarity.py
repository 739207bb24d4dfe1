"""How like the calibration a window is, from 0 to 1. docs/inference.md has the formula."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor, nn

from emgzoo.adaptation.change import Change
from emgzoo.adaptation.memory import Memory
from emgzoo.data.thinning import spread_evenly
from emgzoo.dsp.channels import Realignment
from emgzoo.dsp.output import FAMILIARITY
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.inference.stream import Engine
from emgzoo.inference.torch_engine import Network
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.models.core.blocks import whitening_matrix
from emgzoo.recording.arrays import CLASS_TARGETS

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_MOST_POINTS = 1024
_SAME_MOMENT = 0.01  # the share of the calibration, to each side, that is no second opinion
_STEEPNESS = 3  # on squared distances
_REACH = 0.9
_LEAST_APART = 0.25  # of the spread, since a steady hold is alike only within one repetition
_SPAN_EDGES = (0.0, 0.3, 0.7, 1.4, 3.0)  # seconds into the past
_NOISE_FLOOR = 0.01
_LOG_FLOOR = 0.05
_WINDOWS_JUDGED = 192
_LEAST_LOG_ODDS_GAINED = 0.25  # repetitions of one sitting on DB1 gain at most half of this
# Each model's latest, after the calibration and the pipeline that it was made from.
_made: WeakKeyDictionary[nn.Module, tuple[Any, Pipeline, "Familiarity"]] = WeakKeyDictionary()


class Familiarity(nn.Module):
    """By the distance to the nearest point of the calibration, over that point's reach.

    The reach is the geometric mean of how far the point lies from other moments, and of how far
    all points spread. Both are the person's own, so the result has no unit.
    """

    weight: Tensor
    bias: Tensor
    centre: Tensor
    reaches: Tensor  # squared

    def __init__(self, points: Tensor, summary: nn.Module | None = None) -> None:
        """`points` are in the order of time. With a `summary`, windows pass through it first."""
        super().__init__()
        points = points[spread_evenly(np.arange(len(points)), _MOST_POINTS)].float().cpu()
        centre, order = points.mean(dim=0), torch.arange(len(points))
        points = points - centre
        spread = points.square().sum(dim=1).mean().sqrt() + 1e-6
        is_same_moment = (order[:, None] - order).abs() <= _SAME_MOMENT * len(points)
        apart = torch.cdist(points, points).masked_fill(is_same_moment, torch.inf).amin(dim=1)
        self.summary = summary or nn.Identity()
        self.register_buffer("centre", centre)
        self.register_buffer("weight", -2 * points)
        self.register_buffer("bias", points.square().sum(dim=1))
        self.register_buffer(
            "reaches", _REACH * spread * apart.clamp(_LEAST_APART * spread, spread)
        )

    def _squared_distances(self, x: Tensor) -> Tensor:
        x = self.summary(x) - self.centre
        return torch.addmm(self.bias, x, self.weight.T) + x.square().sum(dim=1, keepdim=True)

    def forward(self, x: Tensor) -> Tensor:
        squares = self._squared_distances(x)
        nearness = (self.reaches / (squares + 1e-3 * self.reaches).clamp(min=1e-9)).amax(1, True)
        odds = nearness.clamp(min=0.0, max=1e3) ** _STEEPNESS
        return odds / (odds + 1)


class RecentLevels(nn.Module):
    """Each feature's mean over a few spans of the past, with its noise whitened."""

    spans: Tensor
    silence: Tensor
    whitening: Tensor

    def __init__(self, windows: Tensor, pipeline: Pipeline) -> None:
        super().__init__()
        front_end, self.is_compressed = pipeline.front_end, pipeline.front_end.mu is not None
        ages = torch.arange(front_end.frames - 1, -1, -1).float() * front_end.step
        spans = torch.stack([(a <= ages) & (ages < b) for a, b in pairwise(_SPAN_EDGES)]).float()
        self.register_buffer("spans", spans / spans.sum(dim=1, keepdim=True).clamp(min=1))
        silence = torch.tensor(pipeline.scaler(np.zeros((1, *windows.shape[2:]), np.float32)))
        self.register_buffer("silence", silence)
        self.floor = _LOG_FLOOR * float((windows - silence).abs().median()) + 1e-9
        recent = self._levels(windows)[:, spans[0] > 0]
        noise = (recent - recent.mean(dim=1, keepdim=True)).flatten(0, 1) / (recent.std() + 1e-30)
        self.register_buffer("whitening", whitening_matrix(noise, _NOISE_FLOOR))

    def _levels(self, windows: Tensor) -> Tensor:
        if not self.is_compressed:
            windows = ((windows - self.silence).abs() + self.floor).log()
        return windows.flatten(2)

    def forward(self, windows: Tensor) -> Tensor:
        return (self.spans @ self._levels(windows) @ self.whitening).flatten(1)


def familiarity_of_signal(memory: Memory, pipeline: Pipeline) -> Familiarity:
    """For a network, whose own features may make any signal look like a movement that it knows."""
    table = memory.with_dead_channels_filled(pipeline).table(pipeline)
    ends = spread_evenly(table.window_ends, _MOST_POINTS)
    windows = torch.from_numpy(
        pipeline.scaler(table.frames[table.window_rows(ends, pipeline.front_end.frames)])
    )
    summary = RecentLevels(windows, pipeline)
    return Familiarity(summary(windows), summary)


def judged_network(
    model: "Decoder",
    calibration: Any,
    make: Callable[[Any, Pipeline], Familiarity],
    decode: Callable[[Tensor], dict[str, Tensor]],
) -> Network:
    """With a familiarity, where it needs one and has a `calibration` to `make` that from."""
    pipeline = model.fitted_pipeline()
    # Classes have a confidence of their own, but noise would pass for a simulated pair.
    has_pairs = "combined" in model.provenance.get("calibration", {})
    if calibration is None or not (has_pairs or set(pipeline.targets) - set(CLASS_TARGETS)):
        return Network(model, model.decode, list(pipeline.targets))
    made = _made.get(model)
    if made is None or made[0] is not calibration or made[1] is not pipeline:
        with float32_defaults():
            _made[model] = made = calibration, pipeline, make(calibration, pipeline)
    return Network(model, decode, list(pipeline.targets), made[2].to(next(model.parameters())))


def gains_help(change: Change, today: Memory, pipeline: Pipeline, engine: Engine) -> bool:
    """Whether undoing today's gains makes its signal clearly more like the calibration.

    Other movements, or the same ones made with more effort, also look like a change of gains.
    """
    if FAMILIARITY not in engine.names:
        return True
    ends = spread_evenly(np.arange(len(today)), _WINDOWS_JUDGED)
    rows = today.table(pipeline).window_rows(ends, pipeline.front_end.frames)
    missing = np.tile(change.dead, (len(today), 1))

    def log_odds(realignment: Realignment | None) -> float:
        frames = replace(pipeline, realignment=realignment).realigned(today.frames, missing)
        chances = engine(pipeline.scaler(frames)[rows])[FAMILIARITY]
        return float(logit(chances.astype(float).clip(1e-30, 1 - 1e-6)).mean())

    return log_odds(change.realignment) - log_odds(None) > _LEAST_LOG_ODDS_GAINED
