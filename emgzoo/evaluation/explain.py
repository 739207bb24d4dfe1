"""What each channel and each span of the past is worth to a model: `emgzoo.explain`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.errors import EmgzooError, unknown
from emgzoo.evaluation.ablation import Sample, regression
from emgzoo.evaluation.scoring import as_scored, require_columns, to_measure_on
from emgzoo.inference.exported import ExportedModel
from emgzoo.inference.predictor import Predictor
from emgzoo.inference.stream import Engine
from emgzoo.inference.threads import limit_threads
from emgzoo.inference.torch_engine import Network, TorchEngine
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.metrics.summary import HEADLINES, score_subject
from emgzoo.models.core.decoder import Decoder
from emgzoo.recording import Recording, as_recordings, by_subject
from emgzoo.recording.arrays import CLASS_TARGETS
from emgzoo.recording.naming import column_order
from emgzoo.reports.explanation import Explanation
from emgzoo.reports.results import MERITS

_TARGET_OF = {
    **dict.fromkeys(("r", "rmse", "nrmse", "r2"), "angles"),
    **dict.fromkeys(("accuracy", "balanced_accuracy"), "gesture"),
    **dict.fromkeys(("force_r", "force_rmsd"), "force"),
    "level_accuracy": "force_level",
}
_WINDOWS = 2000
_REPORT_WINDOWS = 400
# Beyond these, fewer windows are taken: each channel costs a pass over all of them.
_USUAL_CHANNELS = 32
_USUAL_WINDOW_VALUES = 2048
_FEWEST_WINDOWS = 100
_MOST_KEPT = 8
_REPORT_KEPT = 4
_SHORTLIST = 4
_MOST_SPANS = 8

Scorer = Callable[[Callable[[Sample], np.ndarray]], float]


def _engine(model: Predictor) -> Engine:
    if isinstance(model, ExportedModel):
        return model._engine
    if not isinstance(model, Decoder):
        raise EmgzooError(
            f"explain takes a model, not a {type(model).__name__}; give one from finetune or load"
        )
    return TorchEngine(Network(model, model.decode, list(model.fitted_pipeline().targets)))


def _metric(asked: str | None, model: Predictor, recordings: Sequence[Recording]) -> str:
    targets = model.fitted_pipeline().targets
    shared = [t for t in targets if any(getattr(r, t) is not None for r in recordings)]
    usable = [metric for metric, target in _TARGET_OF.items() if target in shared]
    if not usable:
        raise EmgzooError(
            f"{recordings[0].source}: has no {' or '.join(targets)} to score the model on; give "
            "recordings that have them"
        )
    if asked is not None and asked not in usable:
        raise unknown("metric for this model and these recordings", asked, usable)
    return asked or next(metric for metric in HEADLINES if metric in usable)


def _check_count(name: str, value: object, least: int, most: float = np.inf) -> None:
    if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
        up_to = f" to {most}" if most < np.inf else ""
        raise EmgzooError(f"{name} is {value!r}; give a whole number from {least}{up_to}")


def _span_edges(front_end: FrontEnd) -> list[int]:
    """In frames back from the newest. Each span is as long as all the newer ones together."""
    first = max(round(front_end.span / front_end.step), front_end.frames >> (_MOST_SPANS - 1), 1)
    doubling = (first << power for power in range(_MOST_SPANS - 1))
    return [0, *(edge for edge in doubling if 1.3 * edge < front_end.frames), front_end.frames]


def _linear_fits(sample: Sample, levels: np.ndarray, sets: Iterable[list[int]]) -> list[float]:
    """How much of the target a linear regression on each set of channels explains."""
    true = sample.true
    y = true[:, None] == np.unique(true) if sample.target in CLASS_TARGETS else true
    y = (y - y.mean(axis=0)) / (y.std(axis=0) + 1e-12)
    fits = []
    for channels in sets:
        x = levels[:, channels].reshape(len(y), -1)
        x = x - x.mean(axis=0)
        fits.append(float(np.mean(y * (x @ regression(x, y)))))
    return fits


def _best_channels(
    samples: Sequence[Sample], merit: Scorer, keep: int, edges: Sequence[int]
) -> list[int]:
    """Each is the one that adds most to those before it.

    To try every channel on the model would take too long, so a linear regression shortlists them.
    """
    levels = [sample.span_levels(edges) for sample in samples]
    best: list[int] = []
    while len(best) < keep:
        sets = [[*best, channel] for channel in range(levels[0].shape[1]) if channel not in best]
        fits = np.sum(list(map(partial(_linear_fits, sets=sets), samples, levels)), axis=0)
        shortlist = [sets[place] for place in np.argsort(-fits, kind="stable")[:_SHORTLIST]]
        best = max(shortlist, key=lambda kept: merit(partial(Sample.from_channels, channels=kept)))
    return best


@float32_defaults()
@limit_threads()
def _explained(
    model: Predictor, recordings: Sequence[Recording], metric: str | None, keep: int, windows: int
) -> Explanation:
    engine, pipeline = _engine(model), model.fitted_pipeline()
    people = [as_scored(model, own) for own in by_subject(recordings).values()]
    metric = _metric(metric, model, everyone := [r for own in people for r in own])
    target, front_end, merit = _TARGET_OF[metric], pipeline.front_end, MERITS[metric]
    for recording in everyone:
        pipeline.check_kind(recording.kind, recording.source)
        pipeline.check_rate(recording.rate, recording.source)
        require_columns(recording, target, len(pipeline.targets[target]))
    each = max(windows // len(people), min(windows, _FEWEST_WINDOWS))
    samples = [s for own in people if (s := Sample.of(pipeline, engine, target, own, each))]
    if not samples:
        raise EmgzooError(
            f"{recordings[0].source}: is too short, or none of its {target} is known; give a "
            "longer recording with targets"
        )

    def score(decode: Callable[[Sample], np.ndarray]) -> float:
        scores = (score_subject({target: [decode(s)]}, {target: [s.true]}) for s in samples)
        return float(np.mean([own[metric] for own in scores]))

    whole, edges, like = score(Sample.whole), _span_edges(front_end), recordings[0]

    def lost(decode: Callable[..., np.ndarray], *what: int) -> float:
        return merit(whole) - merit(score(lambda sample: decode(sample, *what)))

    count = pipeline.equipment.channels
    # The user's recording may have the model's channels in another order, or among others.
    places = column_order(like.channel_names, pipeline.naming.channel_names) or list(range(count))
    channels = np.zeros(like.channels)
    channels[places] = [lost(Sample.without_channel, channel) for channel in range(count)]
    best = _best_channels(samples, lambda decode: merit(score(decode)), keep, edges)
    kept = (partial(Sample.from_channels, channels=best[: n + 1]) for n in range(keep))
    spans = (np.array(list(pairwise(edges))) - front_end.delay_frames) * front_end.step
    spans[-1, 1] += max(front_end.span - front_end.step, 0)
    is_as_calibrated = places == list(range(like.channels))
    layout = pipeline.equipment if is_as_calibrated and not (like.rings or like.grid) else like
    return Explanation(
        metric=metric,
        score=whole,
        channels=channels,
        spans=spans.round(9),
        past=np.array([lost(Sample.without_span, *span) for span in pairwise(edges)]),
        best=[places[channel] for channel in best],
        best_scores=np.array(list(map(score, kept))),
        windows=sum(len(sample.true) for sample in samples),
        channel_names=like.channel_names,
        rings=layout.rings,
        grid=layout.grid,
    )


def _affordable(windows: int, model: Predictor) -> int:
    shape = model.fitted_pipeline().window_shape
    share = min(1.0, _USUAL_CHANNELS / shape[1], _USUAL_WINDOW_VALUES / np.prod(shape))
    return max(round(windows * share), min(windows, _FEWEST_WINDOWS))


def _few(most: int, model: Predictor) -> int:
    return min(most, -(-model.fitted_pipeline().equipment.channels // 2))


def explain_briefly(model: Predictor, recordings: Sequence[Recording]) -> Explanation:
    """For a report, which gives the cautions itself."""
    keep, windows = _few(_REPORT_KEPT, model), _affordable(_REPORT_WINDOWS, model)
    return _explained(model, recordings, None, keep, windows)


def explain(
    model: Predictor,
    recordings: Recording | Iterable[Recording],
    *,
    keep: int | None = None,
    metric: str | None = None,
    windows: int | None = None,
    allow_seen: bool = False,
) -> Explanation:
    """Find what each channel and each span of the past is worth to a model.

    Each in turn is held at its usual level, and the model is scored again, before its smoother.

    Args:
        model: A calibrated model, or an export from `load_exported`. It is left unchanged.
        recordings: With targets. Signal that it learnt from is left out, as in `score`.
        keep: How many of the best channels to choose; by default half of them, and at most 8.
        metric: A score such as "rmse" or "force_r"; by default r, or else accuracy or force r.
        windows: How many predictions to score, spread over the recordings. By default 2000, and
            fewer where there are many channels.
        allow_seen: Leave nothing out.

    Returns:
        An explanation, which prints as tables and has `plot()`. `channels` is the score that is
        lost without each channel, `past` is that lost without each of the `spans`, and `best`
        lists the channels to keep.

    Example:
        >>> found = emgzoo.explain(mine, person.select(repetitions=[2]), keep=2, windows=200)
        >>> found.channels.shape, len(found.best)
        ((10,), 2)
    """
    _engine(model)
    given = as_recordings(recordings)
    _check_count("keep", keep, 0, model.fitted_pipeline().equipment.channels)
    _check_count("windows", windows, 2)
    given = to_measure_on(model, given, allow_seen)
    keep = _few(_MOST_KEPT, model) if keep is None else keep
    return _explained(model, given, metric, keep, windows or _affordable(_WINDOWS, model))
