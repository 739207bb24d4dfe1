"""Score a model against the amount of calibration data: uncalibrated, fine-tuned, from scratch, and
beside the classical baselines. To score a saved model as it is, use emgzoo score."""

import argparse
from pathlib import Path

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
    common.add_calibration_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.metrics.summary import headline
    from emgzoo.study import evaluate
    from emgzoo.study.report import Report
    from emgzoo.study.results import summary_table
    from emgzoo.study.scoring import by_subject

    model = common.load_on_device(options)
    recordings, test = common.read_with_test(options, model, options.subjects)
    methods = options.methods or evaluate.usual_methods(model)
    settings = common.finetune_options(options)
    results, protocol, cautions, tests = [], [], [], by_subject(test)
    calibrates = set(methods) != {evaluate.UNCALIBRATED}
    if not {evaluate.FINE_TUNED, evaluate.FROM_SCRATCH} & set(methods):
        idle = ["steps", "learning_rate", "no_distil", *["mode"] * (options.mode != "full")]
        common.warn_of_idle_flags(
            options, idle + ["budgets"] * (not calibrates), "on these methods"
        )
    for subject, own in by_subject(recordings).items():
        if test and subject not in tests:
            raise EmgzooError(f"--test has no subject {subject}; leave them out with --subjects")
        holdout = common.holdout_from(options, own, tests.get(subject), budgets=True)
        for outcome in evaluate.calibration_curve(
            model,
            subject,
            holdout,
            methods,
            options.budgets,
            options.snr,
            progress=False,
            **settings,
        ):
            if isinstance(outcome, str):
                protocol.append(outcome)
                continue
            results.append(outcome)
            metric = headline(outcome.scores)
            done = f"subject {subject}, {outcome.label}: {metric} {outcome.scores[metric]:.3f}"
            common.say(done, aside=True)
        largest = max(options.budgets or holdout.usual_budgets()) * calibrates
        protocol.append(holdout.describe(largest))
        cautions += evaluate.cautions_for(model, own, holdout, largest)
    protocol = list(dict.fromkeys(protocol + evaluate.describe_model_as_saved(model, results)))
    cautions = list(dict.fromkeys(cautions))
    for line in (*cautions, *protocol):
        common.say(line)
    common.print_table(summary_table(results))
    out = Path(options.out).expanduser()
    title = f"{'Calibration' if calibrates else 'Scores'} of {Path(options.model).name}"
    report = Report(title, results, protocol, evaluate.FINE_TUNED, cautions)
    common.say(f"Report: {report.write(new_folder(out.parent, out.name))}")
