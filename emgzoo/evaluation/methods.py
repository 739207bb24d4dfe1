"""Fit a method on some recordings, and score it on others. Every Result is made this way."""

import copy
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback

from emgzoo.calibration.adapt import adapt_or_keep
from emgzoo.calibration.distillation import TEACHER
from emgzoo.calibration.finetune import finetune
from emgzoo.calibration.leaks import lasting_calibration
from emgzoo.calibration.options import OF_PRETRAINED_WEIGHTS
from emgzoo.data.splits import repetitions_in
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.baselines import Baseline
from emgzoo.evaluation.scoring import score_person
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.zoo import load
from emgzoo.recording import Recording
from emgzoo.recording.arrays import CLASS_TARGETS, TARGETS
from emgzoo.reports.results import BASELINES, Result

UNCALIBRATED, FINE_TUNED, FROM_SCRATCH = "uncalibrated", "fine-tuned", "from-scratch"
STALE, FRESH = "stale", "fresh"
UNLABELLED, LABELLED = "adapted without labels", "adapted with labels"
# What can be done with the opening of a later session, as a study names it.
NEXT_SESSION = {"stale": STALE, "unlabelled": UNLABELLED, "labelled": LABELLED, "fresh": FRESH}
NEXT_SESSION_PROTOCOL = (
    "'Stale' is the earlier calibration as it is. The adapted models and the 'fresh' one are shown "
    "the opening of the later session, and the fresh one nothing else. All are tested on the rest. "
    "Where adapting without labels is refused, the stale model's score stands."
)
Starts = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Fitted:
    method: str
    model: Any  # a Predictor or a Baseline
    recordings: Sequence[Recording] = ()  # that it was fitted on
    seconds: float = 0.0
    has_usual_size: bool = False  # whether the test's signal has been judged already

    def score(
        self, test: Sequence[Recording], snr_db: float | None = None, seed: int = 0, **details: Any
    ) -> Result:
        """On one person. `details` replace fields of the Result, such as its `variant`."""
        own: dict[str, Any] = {
            "method": self.method,
            "repetitions": len(repetitions_in(r.repetition for r in self.recordings)) or None,
            "data_seconds": sum(recording.seconds for recording in self.recordings),
            "fit_seconds": self.seconds,
        }
        scored = score_person(self.model, test, snr_db, seed, self.has_usual_size)
        result = replace(scored, **own | details)
        if self.method == UNLABELLED:
            result.scores["refused"] = float("refused" in self.model.provenance["adaptation"])
        return result


def best_baselines(model: Decoder) -> list[str]:
    """The last learns all of the model's targets."""
    if not set(model.target_names) & set(CLASS_TARGETS):
        return ["extra-trees"]
    return ["extra-trees", "random-forest"] if "angles" in model.target_names else ["lda"]


def usual_methods(model: Decoder) -> list[str]:
    best = best_baselines(model)
    return [UNCALIBRATED, FINE_TUNED, FROM_SCRATCH, *["ridge"] * ("extra-trees" in best), *best]


def can_be_taught(student: Decoder, teacher: Decoder) -> bool:
    same_moments = student.front_end.step == teacher.front_end.step
    return student.learns_from_teacher and same_moments and not student.front_end.look_ahead


def starts_of(model: Decoder, methods: Sequence[str], options: Mapping[str, Any]) -> Starts:
    """The provenance of the model and of its teacher, as far as these methods draw on them."""
    if options.get("from_scratch") or not {UNCALIBRATED, FINE_TUNED} & set(methods):
        return {}
    starts: dict[str, Any] = {"model": dict(model.provenance)}
    if model.has_closed_form and UNCALIBRATED not in methods:  # a solve forgets the last one
        starts["model"].pop("calibration", None)
    if FINE_TUNED in methods and options.get("distil", True) and model.learns_from_teacher:
        given = options.get("teacher") or TEACHER
        teacher = load(given) if isinstance(given, str | Path) else given
        if isinstance(teacher, Decoder) and can_be_taught(model, teacher):
            trained = {k: v for k, v in teacher.provenance.items() if k != "calibration"}
            starts["teacher"] = trained | lasting_calibration(teacher)
    return starts


def without_targets(recordings: Sequence[Recording]) -> list[Recording]:
    nothing: dict[str, Any] = dict.fromkeys((*TARGETS, "joint_names", "force_names"))
    return [replace(recording, **nothing) for recording in recordings]


def _unused(callbacks: Any) -> Any:
    """One that keeps a state is copied, or one run's best loss would stop the next run early."""
    if isinstance(callbacks, list | tuple):
        return list(map(_unused, callbacks))
    has_state = isinstance(callbacks, Callback) and callbacks.state_dict()
    return copy.deepcopy(callbacks) if has_state else callbacks


def fit(
    method: str,
    model: Any,
    recordings: Sequence[Recording],
    baseline: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fitted:
    """`options` are those of `finetune`, and `baseline` has further arguments of a Baseline.

    A baseline learns the targets of `model`, or all that it can if that is None.
    """
    if (
        method == UNCALIBRATED
        and model.can_decode
        and not set(model.outputs) & set(model.target_names)
    ):
        raise EmgzooError(f"as it is, the model gives no {model.target_names[0]}; calibrate it")
    if method in (UNCALIBRATED, STALE):
        return Fitted(method, model)
    began = time.perf_counter()
    fitted: Decoder | Baseline
    if method in BASELINES:
        against = options.get("targets") or (model.target_names if model else ())
        seed = options.get("seed", 0)
        fitted = Baseline(method, recordings, seed, against=against, **baseline or {})
    elif method in (LABELLED, UNLABELLED):
        shown = recordings if method == LABELLED else without_targets(recordings)
        fitted = adapt_or_keep(model, shown, options.get("device"))
    else:
        if method == FROM_SCRATCH and not options.get("from_scratch"):  # it is one of several
            options = {k: v for k, v in options.items() if k not in OF_PRETRAINED_WEIGHTS}
        options = {"progress": False, "from_scratch": method == FROM_SCRATCH} | options
        options["callbacks"] = _unused(options.get("callbacks"))
        fitted = finetune(model, recordings, **options)
    return Fitted(method, fitted, recordings, time.perf_counter() - began)
