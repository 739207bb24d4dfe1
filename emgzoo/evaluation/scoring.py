"""Score a model as a live user meets it: from a cold start, each prediction held until the next."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from emgzoo.calibration.leaks import NothingUnseen, unseen
from emgzoo.dsp.framer import frame_count
from emgzoo.dsp.noise import add_noise, noise_variance
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.evaluation.baselines import Baseline
from emgzoo.evaluation.predictions import matched
from emgzoo.inference.health import being_scored, recordings_size_fault
from emgzoo.inference.predictor import Predictor
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.metrics.lag_and_jitter import lag_and_jitter
from emgzoo.metrics.summary import average, mean_curvature, score_subject
from emgzoo.postures.laying import with_postures
from emgzoo.postures.table import UNIT, postures_of
from emgzoo.recording import Prediction, Recording, as_recordings, by_subject
from emgzoo.recording.arrays import NO_LABEL, TARGETS
from emgzoo.recording.held import Held, blocks_of
from emgzoo.recording.naming import (
    Naming,
    column_order,
    conformed,
    share_gesture_ids,
    unit_ratio,
)
from emgzoo.recording.prediction import held_fields
from emgzoo.reports.results import Leak, Result
from emgzoo.reports.traces import Decoded, trace

_TOO_HIGH = Leak("The test holds signal that the model learnt from, so its scores are too high.")
_OF_ONE_SCALE = ("rmse", "nrmse", "r2", "jitter", "curvature")


def _nearest_levels(force: list[Held], true: dict[str, list[np.ndarray]]) -> list[Held]:
    """For a model that gives continuous force: the level whose mean force is nearest."""
    if list(map(len, true["force_level"])) != list(map(len, true["force"])):
        return []
    levels, measured = np.concatenate(true["force_level"]), np.concatenate(true["force"])
    if not len(ids := np.setdiff1d(levels, [NO_LABEL])):
        return []
    centres = np.array([np.nanmean(measured[levels == level], axis=0) for level in ids])
    distances = (((curve.rows[:, None] - centres) ** 2).sum(axis=2) for curve in force)
    return [replace(c, rows=ids[d.argmin(axis=1)]) for c, d in zip(force, distances, strict=True)]


def matched_to(model: Predictor | Baseline, recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings in the column order, units and gesture ids of the model."""
    naming = model.naming if isinstance(model, Baseline) else Naming()
    if isinstance(model, Predictor):
        naming = (pipeline := model.fitted_pipeline()).naming
        for recording in recordings:
            if column_order(recording.channel_names, naming.channel_names) is None:
                pipeline.check_width(recording.emg.shape, recording.source)
        is_other_scale = any(not unit_ratio(r.angle_unit, naming.angle_unit) for r in recordings)
        if is_other_scale and "calibration" not in model.provenance:
            naming = replace(naming, angle_unit=None)  # a checkpoint still has an r on any glove
    shared = share_gesture_ids(list(recordings)) if naming.gesture_names else recordings
    return [conformed(recording, naming) for recording in shared]


def as_scored(model: Predictor | Baseline, recordings: Sequence[Recording]) -> list[Recording]:
    """One person's recordings matched to the model, with its postures if they have no angles."""
    if all(r.angles is None for r in recordings) and (postures := postures_of(model.provenance)):
        recordings = with_postures(recordings, postures)
    return matched_to(model, recordings)


def new_to(
    model: Predictor | Baseline, recordings: Sequence[Recording], allow_seen: bool = False
) -> tuple[list[Recording], list[str]]:
    """The stretches that the model has not learnt from, and sentences on what is left out."""
    if not isinstance(model, Predictor):
        return list(recordings), []
    names, kept, cautions = model.fitted_pipeline().naming.channel_names, [], []
    for person in by_subject(recordings).values():
        stretches, said = unseen(model.provenance, person, names)
        kept += stretches
        cautions += said
    return unless_allowed(recordings, kept, cautions, allow_seen)


def unless_allowed(
    given: Sequence[Recording], kept: list[Recording], cautions: list[str], allow_seen: bool
) -> tuple[list[Recording], list[str]]:
    if allow_seen:
        is_leak = sum(map(len, kept)) < sum(map(len, given))
        return list(given), [_TOO_HIGH] * is_leak
    if not kept:
        raise NothingUnseen.of(given)
    return kept, cautions


def to_measure_on(
    model: Predictor, recordings: Recording | Iterable[Recording], allow_seen: bool
) -> list[Recording]:
    """For a function that has no report in which to say what it left out."""
    if allow_seen:
        return as_recordings(recordings)
    kept, cautions = new_to(model, as_recordings(recordings))
    for caution in cautions:
        warn_user(caution)
    return kept


def _is_on_another_scale(prediction: Prediction, recording: Recording) -> bool:
    ours, theirs = prediction.angle_unit, recording.angle_unit
    return theirs != UNIT if ours == UNIT else not unit_ratio(theirs, ours)


def posture_cautions(model: Predictor | Baseline, recordings: Sequence[Recording]) -> list[str]:
    """A sentence if the scores do not compare angles with measured ones on one scale."""
    units = {r.angle_unit for r in recordings if r.angles is not None}
    if UNIT in units or (not units and postures_of(model.provenance)):
        return ["Scores compare with the postures that were asked for, not with a measured hand."]
    if postures_of(model.provenance):
        return ["The model's angles are on the posture scale, so only r and lag are scored."]
    return []


def _size_fault(model: Predictor | Baseline, scored: Sequence[Recording]) -> str | None:
    if not isinstance(model, Predictor):
        return None
    return recordings_size_fault(model.fitted_pipeline(), scored)


def require_usual_size(model: Predictor, recordings: Sequence[Recording]) -> None:
    """Each person's recordings are judged together, so that one of rest or a weak one passes."""
    for own in by_subject(recordings).values():
        if fault := _size_fault(model, matched_to(model, own)):
            raise EmgzooError(f"{own[0].source}: {fault}")


def require_columns(recording: Recording, target: str, count: int) -> None:
    if (true := getattr(recording, target)) is not None and true.shape[1:] not in ((), (count,)):
        raise EmgzooError(
            f"{recording.source}: has {true.shape[1]} columns of {target} but the model gives "
            f"{count}; choose the same ones, or finetune the model"
        )


def _result(pairs: Sequence[tuple[Prediction, Recording]], like: Recording) -> Result:
    """Of one person's predictions, each with its recording in the same columns, units and ids."""
    predicted: dict[str, list[Held]] = defaultdict(list)
    true: dict[str, list[np.ndarray]] = defaultdict(list)
    decoded: dict[str, list[Decoded]] = defaultdict(list)
    rows_of_angles, rates, confidences = [], [], []
    for out, recording in pairs:
        held = held_fields(out, recording)
        for name in TARGETS:
            guess, truth = held.get(name), getattr(recording, name)
            if truth is None:
                continue
            true[name].append(truth)
            if guess is not None:
                require_columns(recording, name, guess.shape[-1])
                predicted[name].append(guess)
                decoded[name].append(Decoded(recording, guess, truth, held.get("confidence")))
        if "confidence" in held:
            confidences.append(held["confidence"])
        if out.angles is not None:
            rows_of_angles.append(out.angles)
            rates += [recording.rate] * (recording.angles is not None)
    traces = {name: trace(name, stretches) for name, stretches in decoded.items()}
    if "force" in predicted and "force_level" in true and "force_level" not in predicted:
        predicted["force_level"] = _nearest_levels(predicted["force"], true)
    scores = score_subject(predicted, true)
    if not scores:
        raise EmgzooError(
            f"{like.source}: nothing to score, since it is too short or lacks the model's targets; "
            "give a recording that has them, or their file with --targets. Without a glove, "
            "calibrate with --postures, and score on prompts"
        )
    if "r" in scores:
        scores["curvature"] = mean_curvature(rows_of_angles)
        scores |= lag_and_jitter(predicted["angles"], true["angles"], rates)
        if _is_on_another_scale(pairs[0][0], like):
            scores = {k: v for k, v in scores.items() if k.split("_")[0] not in _OF_ONE_SCALE}
    sides = [side for each in zip(*pairs, strict=True) for side in each]  # the recordings' win
    names = {str(k): v for side in sides for k, v in (side.gesture_names or {}).items()}
    if confidences:
        total = sum(block.sum() for curve in confidences for block in blocks_of(curve))
        scores["confidence"] = float(total / sum(map(len, confidences)))
    return Result("", like.subject or "unnamed", scores, traces=traces, gesture_names=names)


@float32_defaults()
def score_person(
    model: Predictor | Baseline,
    recordings: Sequence[Recording],
    snr_db: float | None = None,
    seed: int = 0,
    has_usual_size: bool = False,
) -> Result:
    """`Fitted.score` adds what the model was fitted on. `seed` is for the noise.

    `has_usual_size` says that `require_usual_size` has judged the signal already.
    """
    front_end, random, pairs = model.front_end, np.random.default_rng(seed), []
    recordings = as_scored(model, recordings)
    variance = None if snr_db in (None, math.inf) else noise_variance(recordings, snr_db or 0.0)
    # A hold would hide what added noise, or another day's gain, does to the decoder itself.
    holds = variance is None and (has_usual_size or not _size_fault(model, recordings))
    for recording in recordings:
        if frame_count(len(recording), front_end, recording.rate) < front_end.hop_frames:
            continue
        shown = recording
        if variance is not None:
            shown = replace(shown, emg=add_noise(shown.emg, variance, shown.kind, random))
        with being_scored(holds):
            pairs.append((model.predict(shown), recording))
    result = _result(pairs, recordings[0])
    return replace(result, seed=seed, look_ahead=front_end.look_ahead, snr_db=snr_db)


def _score_predictions(predictions: list[Prediction], recordings: list[Recording]) -> list[Result]:
    if len(predictions) != len(recordings):
        raise EmgzooError(
            f"{recordings[0].source}: {len(predictions)} predictions cannot be scored on "
            f"{len(recordings)} recordings; give one for each, in the same order"
        )
    people = defaultdict(list)
    for prediction, recording in zip(predictions, recordings, strict=True):
        if not isinstance(prediction, Prediction):
            raise EmgzooError(
                f"score takes a model or Predictions, not a {type(prediction).__name__}; give one "
                "from emgzoo.load(path), or emgzoo.Prediction(time, angles=..., gesture=...)"
            )
        people[recording.subject or "unnamed"].append((prediction, recording))
    return [_result(pairs, pairs[0][1]) for pairs in map(matched, people.values())]


def score(
    model: Predictor | Prediction | Sequence[Prediction],
    recordings: Recording | Iterable[Recording],
    *,
    snr_db: float | None = None,
    allow_seen: bool = False,
) -> dict[str, float]:
    """Score a model as it is, or any predictions: for each joint, then each subject, then averaged.

    Signal that a model was trained, calibrated, validated or adapted on is left out, and a warning
    says how much. If nothing else remains, it is refused. A Prediction cannot tell what its maker
    learnt from, so all of it is scored.

    Args:
        model: A model, an export from `load_exported`, or a Prediction for each recording.
        recordings: With the targets to compare with. A model decodes each from a cold start.
        snr_db: Add white noise at this signal-to-noise ratio before a model decodes them.
        allow_seen: Score every sample, although those that it learnt from score too high.

    Returns:
        The scores by name, such as "r" and "rmse" for angles, or "accuracy" for gestures.

    Example:
        >>> emgzoo.score(mine, person.select(repetitions=[2, 5]))["r"] > 0.5
        True
    """
    given = as_recordings(recordings)
    if hasattr(model, "front_end"):
        model = cast(Predictor, model)
        require_usual_size(model, given)
        people = by_subject(to_measure_on(model, given, allow_seen)).values()
        results = [score_person(model, own, snr_db, has_usual_size=True) for own in people]
    elif snr_db is not None:
        raise EmgzooError("snr_db cannot apply to a prediction that is made already; leave it out")
    else:
        listed: list[Any] = list(model) if isinstance(model, list | tuple) else [model]
        results = _score_predictions(listed, given)
    return average([result.scores for result in results])
