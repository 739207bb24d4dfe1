"""Calibrate a model to one person, score it on held-back data, and save it with a report."""

import argparse
import warnings
from contextlib import suppress
from pathlib import Path

from emgzoo.cli import common, output
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError
from emgzoo.storage.files import MODEL_FILE, new_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", help="the model's file; by default a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace --out and its report")
    parser.add_argument("--from-scratch", action="store_true", help="use nothing pretrained")
    common.add_calibration_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.calibration.leaks import NothingUnseen
    from emgzoo.calibration.targets import with_targets
    from emgzoo.evaluation.evaluate import prepared
    from emgzoo.evaluation.experiment import Experiment, dataset_name
    from emgzoo.evaluation.holdout import hold_out
    from emgzoo.evaluation.methods import (
        FINE_TUNED,
        FROM_SCRATCH,
        UNCALIBRATED,
        best_baselines,
        fit,
        starts_of,
    )
    from emgzoo.models.zoo import load
    from emgzoo.recording import by_subject
    from emgzoo.reports.folder import replace_report

    given, out = common.finetune_options(options), output.claim_out(options)
    page = out and output.claim(out.asked.with_suffix(".report.html"), options)
    model = load(options.model)
    read = common.read_with_test(options, model)
    recordings, test = prepared(*read, given.get("postures"), options.movements)
    model = with_targets(model, recordings, given.get("targets"), "postures" in given, tells=True)
    subject, *others = by_subject(recordings)
    if others:
        raise EmgzooError(
            f"{options.files[0]}: holds subjects {', '.join([subject, *others])}; choose one with "
            "--subject, or train on several with emgzoo fit"
        )
    holdout = hold_out(recordings, test=test, budgets=False, **common.split_options(options))
    method = FROM_SCRATCH if options.from_scratch else FINE_TUNED
    given["validation"] = holdout.validation or None
    calibration, from_scratch = holdout.calibration(), options.from_scratch
    tuned = fit(method, model, calibration, progress=True, from_scratch=from_scratch, **given)
    file = out.path() if out else new_folder(Path("runs"), "finetune") / MODEL_FILE
    tuned.model.save(file, overwrite=options.overwrite)
    say(f"Saved {file}")
    experiment = Experiment(recordings + test, method, allow_seen=options.allow_seen)
    starts, budget = starts_of(model, [UNCALIBRATED, method], given), len(holdout.units)
    try:
        if not holdout.test:
            raise NothingUnseen("nothing was held back")
        holdout = experiment.fair(holdout, starts)
    except NothingUnseen as cause:
        say(f"There are no scores: {cause}.")
        if page and page.overwrite:  # which would be of the model that was replaced
            page.asked.unlink(missing_ok=True)
            if (folder := page.asked.with_suffix("")).is_dir():
                replace_report(folder, {})
        return

    experiment.note_who_is_not_new({"model": tuned.model.provenance})
    experiment.note_choice(options.movements, options.exercises)
    experiment.describe(holdout, budget)
    with suppress(EmgzooError):  # the model as it was may not suit this equipment
        experiment.add(subject, fit(UNCALIBRATED, model, []), holdout.test)
    for name in best_baselines(model):
        with suppress(EmgzooError), warnings.catch_warnings(action="ignore"):
            baseline = fit(name, model, calibration)
            experiment.add(subject, baseline, holdout.test, **holdout.details(budget))
    experiment.add(subject, tuned, holdout.test, **holdout.details(budget))
    name, data = Path(options.model).name, dataset_name(recordings, options.files)
    common.print_report(report := experiment.report(f"{name}, calibrated on {data}"), options)
    html = page.path() if page else None
    say(f"Report: {report.write(html.with_suffix('') if html else file.parent, html)}")
