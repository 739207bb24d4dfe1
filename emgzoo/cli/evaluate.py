"""Score a model against the amount of calibration data: uncalibrated, fine-tuned, from scratch, and
beside the classical baselines. To score a saved model as it is, use emgzoo score."""

import argparse
from pathlib import Path

from emgzoo.cli import common
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="runs/evaluate", help="the report's folder; numbered if it exists")
    add("--subjects", nargs="+", help="by default everyone in the files")
    add("--budgets", type=int, nargs="+", help="repetitions, or quarters of the time; 1, 2 and all")
    add(
        "--methods",
        nargs="+",
        help="uncalibrated, fine-tuned, from-scratch, ridge, extra-trees, random-forest, lda, svm",
    )
    add("--snr", type=float, nargs="+", metavar="DB", help="also test with added noise")
    add(
        "--across-sessions",
        action="store_true",
        help="calibrate on the first session, and score later ones stale, adapted and fresh",
    )
    common.add_calibration_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.evaluation.evaluate import across_sessions, evaluate
    from emgzoo.evaluation.experiment import dataset_name
    from emgzoo.models.zoo import load

    model = load(options.model)
    recordings, test = common.read_with_test(options, model, options.subjects)
    given = common.finetune_options(options) | {"allow_seen": options.allow_seen}
    given["movements"] = options.movements
    title = f"{Path(options.model).name} on {dataset_name(recordings, options.files)}"
    if options.across_sessions:
        for name in ("methods", "budgets", "test_repetitions", "test_share", "snr"):
            if getattr(options, name) is not None:
                flag = f"--{name.replace('_', '-')}"
                raise EmgzooError(f"{flag} cannot apply with --across-sessions; give one of them")
        given |= {"repetitions": options.repetitions, "validation": options.validation}
        report = across_sessions(model, recordings, test, **given)
        report.title = f"{title}, across sessions"
    else:
        given |= common.split_options(options) | {"test": test or None, "snr_db": options.snr}
        given |= {name: getattr(options, name) for name in ("methods", "budgets", "exercises")}
        report = evaluate(model, recordings, progress=True, **given)
        report.title = title
    common.print_report(report, options)
    say(f"Report: {report.save(options.out)}")
