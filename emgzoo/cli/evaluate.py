"""Score a model against the amount of calibration data: uncalibrated, fine-tuned, from scratch, and
beside the classical baselines. To score a saved model as it is, use emgzoo score."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emgzoo.cli import common
from emgzoo.errors import EmgzooError
from emgzoo.files import new_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="runs/evaluate", help="the report's folder; numbered if it exists")
    add("--subjects", nargs="+", help="by default everyone in the files")
    add("--budgets", type=int, nargs="+", help="repetitions, or quarters of the time; 1, 2 and all")
    add(
        "--methods",
        nargs="+",
        help="uncalibrated, fine-tuned, from-scratch, ridge, extra-trees, lda",
    )
    add("--snr", type=float, nargs="+", default=[], metavar="DB", help="also test with added noise")
    add(
        "--across-sessions",
        action="store_true",
        help="calibrate on the first session, and score later ones stale, adapted and fresh",
    )
    common.add_calibration_flags(parser)


def _curve(
    options: argparse.Namespace,
    model: Any,
    subject: str,
    own: list,
    test: list | None,
    cautions: list[str],
) -> Iterator[Any]:
    from emgzoo.study import evaluate

    methods = options.methods or evaluate.usual_methods(model)
    calibrates = set(methods) != {evaluate.UNCALIBRATED}
    if not {evaluate.FINE_TUNED, evaluate.FROM_SCRATCH} & set(methods):
        idle = ["steps", "learning_rate", "no_distil", *["mode"] * (options.mode != "full")]
        idle += ["budgets"] * (not calibrates)
        common.warn_of_idle_flags(options, idle, "on these methods")
    holdout = common.holdout_from(options, own, test, budgets=True)
    settings = common.finetune_options(options) | {"progress": False}
    yield from evaluate.calibration_curve(
        model, subject, holdout, methods, options.budgets, options.snr, **settings
    )
    largest = max(options.budgets or holdout.usual_budgets()) * calibrates
    cautions += evaluate.cautions_for(model, own, holdout, largest)
    yield holdout.describe(largest)


def _sessions(
    options: argparse.Namespace,
    model: Any,
    subject: str,
    own: list,
    test: list | None,
    cautions: list[str],
) -> Iterator[Any]:
    from emgzoo.study import evaluate, sessions

    idle = ["methods", "budgets", "test_repetitions", "test_share", *["snr"] * bool(options.snr)]
    common.warn_of_idle_flags(options, idle, "with --across-sessions")
    cautions += evaluate.seen_in_training(model, own)
    yield sessions.EXPLANATION
    settings = common.finetune_options(options)
    yield from sessions.across_sessions(model, subject, own, test, options.repetitions, **settings)


def run(options: argparse.Namespace) -> None:
    from emgzoo.metrics.summary import headline
    from emgzoo.study import evaluate, sessions
    from emgzoo.study.report import Report
    from emgzoo.study.results import summary_table
    from emgzoo.study.scoring import by_subject

    model = common.load_on_device(options)
    recordings, test = common.read_with_test(options, model, options.subjects)
    results, protocol, cautions, tests = [], [], list[str](), by_subject(test)
    outcomes = _sessions if options.across_sessions else _curve
    for subject, own in by_subject(recordings).items():
        if test and subject not in tests:
            raise EmgzooError(f"--test has no subject {subject}; leave them out with --subjects")
        for outcome in outcomes(options, model, subject, own, tests.get(subject), cautions):
            if isinstance(outcome, str):
                protocol.append(outcome)
                continue
            results.append(outcome)
            metric = headline(outcome.scores)
            done = f"subject {subject}, {outcome.label}: {metric} {outcome.scores[metric]:.3f}"
            common.say(done, aside=True)
    protocol = list(dict.fromkeys(protocol + evaluate.describe_model_as_saved(model, results)))
    cautions = list(dict.fromkeys(cautions))
    for line in (*cautions, *protocol):
        common.say(line)
    common.print_table(summary_table(results))
    out, name = Path(options.out).expanduser(), Path(options.model).name
    only_scored = {result.method for result in results} == {evaluate.UNCALIBRATED}
    title, featured = f"{'Scores' if only_scored else 'Calibration'} of {name}", evaluate.FINE_TUNED
    if options.across_sessions:
        title, featured = f"{name} across sessions", sessions.WAYS["unlabelled"]
    report = Report(title, results, protocol, featured, cautions)
    common.say(f"Report: {report.write(new_folder(out.parent, out.name))}")
