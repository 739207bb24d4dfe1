"""Calibrate and score a model on each person of a dataset: `emgzoo.evaluate`, and its command."""

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral, Real
from operator import attrgetter
from pathlib import Path
from typing import Any

from emgzoo.calibration.finetune import FINETUNE_OPTIONS
from emgzoo.calibration.options import check_text_options
from emgzoo.calibration.progress import is_shown
from emgzoo.calibration.targets import with_targets
from emgzoo.errors import EmgzooError, unknown, warn_user
from emgzoo.evaluation.choosing import of_movements, require_everyone
from emgzoo.evaluation.experiment import Experiment, dataset_name
from emgzoo.evaluation.holdout import Holdout, by_session, hold_out, named, opening_of
from emgzoo.evaluation.methods import (
    FINE_TUNED,
    FRESH,
    FROM_SCRATCH,
    NEXT_SESSION,
    NEXT_SESSION_PROTOCOL,
    UNCALIBRATED,
    UNLABELLED,
    fit,
    starts_of,
    usual_methods,
)
from emgzoo.inference.devices import Device, on_device
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.zoo import load
from emgzoo.postures.laying import require_prompts, with_postures
from emgzoo.postures.table import PostureSource, load_postures
from emgzoo.readers.joining import of_exercises, with_common_gesture_ids
from emgzoo.recording import Recording, as_recordings, by_subject
from emgzoo.reports.report import Report
from emgzoo.reports.results import BASELINES
from emgzoo.storage.files import PathLike

_METHODS = (UNCALIBRATED, FINE_TUNED, FROM_SCRATCH, *BASELINES)
_NEED_PRETRAINING = ("mode", "rank", "freeze", "distil", "teacher")
_HARMLESS = ("seed", "steps", "validation")


def _prompted(recordings: list[Recording], postures: PostureSource | None) -> list[Recording]:
    if postures is None or not recordings:
        return recordings
    table = load_postures(postures)
    require_prompts(recordings)
    return [r for own in by_subject(recordings).values() for r in with_postures(own, table)]


def prepared(
    recordings: list[Recording],
    test: list[Recording],
    postures: PostureSource | None,
    movements: Sequence[int | str] | None = None,
    exercises: Sequence[int] | None = None,
) -> tuple[list[Recording], list[Recording]]:
    """What is chosen, with common gesture ids, and with any postures as angles, to score on."""
    own, tested = (
        of_exercises(part, exercises, attrgetter("source")) for part in (recordings, test)
    )
    joined, count = with_common_gesture_ids(own + tested), len(own)
    own, tested = (of_movements(part, movements) for part in (joined[:count], joined[count:]))
    require_everyone(recordings, own)
    return _prompted(own, postures), _prompted(tested, postures)


def _people(
    recordings: list[Recording], test: list[Recording]
) -> Iterator[tuple[str, list[Recording], list[Recording] | None]]:
    people, tests = by_subject(recordings), by_subject(test)
    if lacking := [subject for subject in people if tests and subject not in tests]:
        raise EmgzooError(
            f"the test files have no subject {lacking[0]}; leave them out, as with --subjects"
        )
    return ((subject, own, tests.get(subject)) for subject, own in people.items())


def _listed(given: Any) -> Any:
    return given if given is None else [given] if isinstance(given, str | Real) else list(given)


def _methods(asked: list[str], options: dict[str, Any]) -> list[str]:
    """Takes `from_scratch` out of the options, since here it is a method."""
    for method in asked:
        if method not in _METHODS:
            raise unknown("method", method, _METHODS)
    others = [method for method in asked if method not in (FINE_TUNED, FROM_SCRATCH)]
    if options.pop("from_scratch", False):
        return [FROM_SCRATCH, *others]
    idle = [n for n, v in options.items() if n not in _HARMLESS and v != FINETUNE_OPTIONS[n]]
    if idle and others == asked:
        raise EmgzooError(
            f"{' and '.join(idle)} can have no effect on these methods; leave that out, or add "
            f"the method {FINE_TUNED}"
        )
    return asked


def _calibration_curve(
    experiment: Experiment,
    subject: str,
    model: Decoder,
    holdout: Holdout,
    method: str,
    budgets: Sequence[int],
    snrs_db: Sequence[float],
    options: dict[str, Any],
) -> None:
    """One method at each budget, and then with the largest at each signal-to-noise ratio."""
    for budget in budgets:
        fitted = fit(method, model, holdout.calibration(budget), **options)
        details = holdout.details(budget)
        experiment.add(subject, fitted, holdout.test, **details)
    if method in BASELINES and not fitted.model.is_comparable:
        sentence = (
            f"{method} is scored on {' and '.join(fitted.model.target_names)}, which this model "
            f"does not learn, so the two cannot be compared; choose {usual_methods(model)[-1]}"
        )
        warn_user(sentence)
        experiment.cautions.append(f"The baseline {sentence}.")
    for snr_db in dict.fromkeys([math.inf, *snrs_db]) if snrs_db else ():
        details["variant"] = "no noise" if snr_db == math.inf else f"{snr_db:g} dB"
        experiment.add(subject, fitted, holdout.test, snr_db=snr_db, **details)


def evaluate(
    model: Decoder | PathLike,
    recordings: Recording | Iterable[Recording],
    *,
    movements: Sequence[int | str] | None = None,
    exercises: Sequence[int] | None = None,
    repetitions: Sequence[int] | None = None,
    test_repetitions: Sequence[int] | None = None,
    test_share: float | None = None,
    test: Recording | Iterable[Recording] | None = None,
    validation: Sequence[int] | None = None,
    budgets: Sequence[int] | None = None,
    methods: Sequence[str] | None = None,
    snr_db: Sequence[float] | None = None,
    postures: PostureSource | None = None,
    progress: bool | None = None,
    allow_seen: bool = False,
    device: Device = None,
    **options: Any,
) -> Report:
    """Calibrate a model on each person, and score it on data of theirs that was held back.

    This is the command `emgzoo evaluate`. To score a model as it is, use `emgzoo.score`.

    Args:
        model: A model, or anything that `load` takes. It is left unchanged.
        recordings: Of one or more people, who are told apart by `subject`.
        movements: The ids or names of the gestures to use, each with the rest around it.
        exercises: Which of Ninapro's to use, by the names of their files.
        repetitions: Those to calibrate on; by default all that are not tested.
        test_repetitions: By default 2, 5 and 7, or the last of four or fewer.
        test_share: Test on this last share of each movement's time instead.
        test: Test on these other recordings instead.
        validation: Repetitions that say when to stop fine-tuning. They are neither calibrated nor
            tested on.
        budgets: How many of the repetitions, or quarters of the time, to calibrate on in turn; by
            default 1, 2 and as many as everyone has.
        methods: Of "uncalibrated", "fine-tuned", "from-scratch", and the baselines "ridge",
            "extra-trees", "random-forest", "lda" and "svm". By default the first three, beside
            "ridge" and "extra-trees" for angles or force, or "lda" for classes. Angles together
            with classes get "random-forest" too.
        snr_db: Also test with white noise at each of these signal-to-noise ratios.
        postures: Calibrate on prompts alone, as in `finetune`, and score against those postures.
        progress: Whether to print each result as it comes; by default in a terminal or notebook.
        allow_seen: Also take people whom the model or its teacher was pretrained on, who are
            otherwise refused, and test on signal that it learnt from, which is otherwise left out.
        device: Where models are calibrated and scored; by default a network takes a CUDA GPU.
        options: Any other of `finetune`, such as `seed`, `loss` or `teacher`. Each method gets
            those that apply to it. A callback that has a `state_dict` is copied for each run.

    Returns:
        A report. It prints as a table, and has `scores()`, `to_dataframe()` and `save(folder)`.

    Example:
        >>> report = emgzoo.evaluate("metakernel", person, repetitions=[1], methods=["fine-tuned"])
        >>> report.scores()["r"] > 0.5
        True
    """
    if odd := [name for name in options if name not in FINETUNE_OPTIONS]:
        raise TypeError(f"evaluate() got an unexpected keyword argument '{odd[0]}'")
    check_text_options(options)
    validation = [validation] if isinstance(validation, Recording) else _listed(validation)
    if not all(isinstance(number, Integral) for number in validation or ()):
        raise EmgzooError("evaluate's validation lists repetitions; give their numbers, as in [10]")
    name = model.architecture if isinstance(model, Decoder) else Path(model).name
    tested = [] if test is None else as_recordings(test)
    own, tested = prepared(
        as_recordings(recordings), tested, postures, _listed(movements), _listed(exercises)
    )
    model = on_device(model if isinstance(model, Decoder) else load(model), device)
    model = with_targets(model, own, options.pop("targets", None), postures is not None)
    options["validation"] = validation or None
    methods = _methods(_listed(methods) or usual_methods(model), options)
    featured = FINE_TUNED if FINE_TUNED in methods else methods[0]
    experiment = Experiment(own + tested, featured, is_shown(progress), allow_seen)
    experiment.note_choice(_listed(movements), _listed(exercises))
    starts, holdouts = starts_of(model, methods, options), {}
    experiment.note_who_is_not_new(starts, refuse=not allow_seen)
    for subject, person, their_test in _people(own, tested):
        holdouts[subject] = hold_out(
            person,
            repetitions=_listed(repetitions),
            test_repetitions=_listed(test_repetitions),
            test_share=test_share,
            test=their_test,
            validation=validation,
        )
        if not holdouts[subject].test:
            raise EmgzooError(f"subject {subject}: the test split is empty; hold some data back")
    sizes = min(holdouts.values(), key=lambda held: len(held.units)).budgets(_listed(budgets))
    largest = 0 if set(methods) == {UNCALIBRATED} else sizes[-1]
    holdouts = {who: experiment.fair(held, starts, largest) for who, held in holdouts.items()}
    options |= {"postures": postures, "device": device}
    for subject, holdout in holdouts.items():
        experiment.describe(holdout, largest)
        options["validation"] = holdout.validation or None
        for method in methods:
            idle = _NEED_PRETRAINING if method == FROM_SCRATCH and FINE_TUNED in methods else ()
            given = {name: value for name, value in options.items() if name not in idle}
            points = [0] if method == UNCALIBRATED else sizes
            try:
                _calibration_curve(
                    experiment, subject, model, holdout, method, points, _listed(snr_db), given
                )
            except EmgzooError as error:  # the model as it is may not suit this equipment
                if method != UNCALIBRATED or len(methods) == 1:
                    raise
                cause = str(error).partition(";")[0]
                experiment.protocol.append(f"There is no uncalibrated score: {cause}.")
    return experiment.report(f"{name} on {dataset_name(own)}")


def across_sessions(
    model: Decoder,
    recordings: list[Recording],
    test: list[Recording],
    repetitions: Sequence[int] | None = None,
    validation: Sequence[int] | None = None,
    allow_seen: bool = False,
    movements: Sequence[int | str] | None = None,
    **options: Any,
) -> Report:
    """Each person's first session calibrates, and each later one is tested; or those of `test`."""
    recordings, test = prepared(recordings, test, postures := options.get("postures"), movements)
    model = with_targets(model, recordings, options.pop("targets", None), postures is not None)
    experiment = Experiment(recordings + test, UNLABELLED, progress=True, allow_seen=allow_seen)
    experiment.note_who_is_not_new(starts_of(model, [FINE_TUNED], options), refuse=not allow_seen)
    experiment.note_choice(movements, None)
    say = experiment.protocol.append
    say(NEXT_SESSION_PROTOCOL)
    # A later session's opening has nothing to spare for validation.
    later_options = options | {"patience": None} if validation else options
    for subject, own, tested in _people(recordings, test):
        first, *later = (own, *by_session(tested).values()) if tested else by_session(own).values()
        if not later:
            raise EmgzooError(
                f"{own[0].source}: subject {subject} has one session only; give the later one "
                "with --test, or name the sessions with --pattern or a manifest"
            )
        earlier = hold_out(
            first, repetitions=repetitions, validation=validation, test_share=0, budgets=False
        )
        held_back = earlier.validation or None
        stale = fit(FINE_TUNED, model, earlier.calibration(), validation=held_back, **options).model
        if validation:
            say(f"The first calibration was validated on {earlier.validated_on}.")
        say(f"Subject {subject} was first calibrated on {earlier.learnt_from(len(earlier.units))}.")
        for session in later:
            holdout = experiment.fair(opening_of(session), {"model": stale.provenance})
            say(f"Then shown {holdout.learnt_from(1)}, and tested on {holdout.tested_on}.")
            experiment.cautions += holdout.coverage().cautions()
            for method in NEXT_SESSION.values():
                start = model if method == FRESH else stale
                today = fit(method, start, holdout.calibration(), **later_options)
                experiment.add(subject, today, holdout.test)
                if method == UNLABELLED:
                    findings = " ".join(today.model.provenance["adaptation"]["findings"])
                    say(f"Found without labels in {named(session)}: {findings}")
    return experiment.report(f"{dataset_name(recordings)}, across sessions")
