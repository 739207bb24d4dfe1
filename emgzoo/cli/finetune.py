"""Calibrate a model to one person, score it on held-back data, and save it with a report."""

import argparse
from contextlib import suppress
from pathlib import Path

from emgzoo.cli import common
from emgzoo.errors import EmgzooError
from emgzoo.files import new_folder, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", help="the model's file; by default a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace --out and its report")
    parser.add_argument("--from-scratch", action="store_true", help="use nothing pretrained")
    common.add_calibration_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.study import evaluate
    from emgzoo.study.holdout import named
    from emgzoo.study.report import Report
    from emgzoo.study.results import summary_table
    from emgzoo.study.scoring import by_subject, calibration_cautions

    out = page = None
    if options.out:
        inputs = [
            options.model,
            options.targets,
            options.postures,
            *options.files,
            *(options.test or ()),
        ]
        out = common.free_path(options.out, options.overwrite, inputs)
        page = common.free_path(out.with_suffix(".report.html"), options.overwrite, inputs)
    else:
        common.warn_of_idle_flags(options, ["overwrite"], "without --out")
    model = common.load_on_device(options)
    recordings, test = common.read_with_test(options, model)
    subject, *others = by_subject(recordings)
    if others:
        raise EmgzooError(
            f"{options.files[0]}: holds subjects {', '.join([subject, *others])}; choose one with "
            "--subject, or train on several with emgzoo fit"
        )
    holdout = common.holdout_from(options, recordings, test, budgets=False)
    method = evaluate.FROM_SCRATCH if options.from_scratch else evaluate.FINE_TUNED
    settings = common.finetune_options(options) | {"progress": True}
    tuned, seconds = evaluate.calibrate(method, model, holdout.calibration(), **settings)
    out = out or new_folder(Path("runs"), "finetune") / "model.safetensors"
    tuned.save(out)
    common.say(f"Saved {out}")
    if not holdout.test:
        common.say("Nothing was held back, so there are no scores.")
        return

    results = []
    with suppress(EmgzooError):  # the model as it was may not suit this equipment
        results.append(evaluate.result_of(model, evaluate.UNCALIBRATED, subject, holdout))
    budget = len(holdout.units)
    results.append(evaluate.result_of(tuned, method, subject, holdout, budget, fit_seconds=seconds))
    cautions = evaluate.cautions_for(model, recordings, holdout)
    cautions += calibration_cautions(tuned, holdout.test)
    protocol = [holdout.describe(), *evaluate.describe_model_as_saved(model, results)]
    for line in (*dict.fromkeys(cautions), *protocol):
        common.say(line)
    common.print_table(summary_table(results))
    title = f"{Path(options.model).name}, calibrated on {named(holdout.calibration())}"
    notes = [*protocol, *recordings[0].notes]
    report = Report(title, results, notes, method, list(dict.fromkeys(cautions)))
    if page:
        write_text(page, report.html())
    common.say(f"Report: {page or report.write(out.parent)}")
