"""Score a saved model as it is, on all that it has not learnt from in some files."""

import argparse
from pathlib import Path

from emgzoo.cli import common
from emgzoo.cli.terminal import say

_METHOD = "as saved"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help=f"{common.MODEL_HELP}; or an exported .onnx")
    add("files", nargs="+", help=common.FILES_HELP)
    add("--out", help="also write a report into this folder; numbered if it exists")
    common.add_allow_seen_flag(parser)
    common.add_explain_flag(parser)
    common.add_read_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.data.splits import Coverage
    from emgzoo.evaluation.experiment import Experiment, dataset_name
    from emgzoo.evaluation.holdout import named
    from emgzoo.evaluation.methods import Fitted
    from emgzoo.evaluation.scoring import matched_to, new_to, require_usual_size
    from emgzoo.recording import by_subject

    model = common.load_model_or_export(options.model)
    known = model.fitted_pipeline().legend.gesture_names
    given = common.read_files(options.files, options)
    require_usual_size(model, given)
    recordings, cautions = new_to(model, given, options.allow_seen)
    protocol = [f"The model was scored as it was saved, on {named(recordings)}."]
    experiment = Experiment(given, _METHOD, protocol=protocol, cautions=cautions)
    experiment.note_who_is_not_new({"model": model.provenance})
    for subject, own in by_subject(recordings).items():
        experiment.add(subject, Fitted(_METHOD, model, has_usual_size=True), own)
    if known:
        matched = matched_to(model, recordings)
        names = known | {i: name for r in matched for i, name in (r.gesture_names or {}).items()}
        tested = Coverage.of([], [recording.gesture for recording in matched], names).tested
        experiment.cautions += Coverage(set(known), tested, names).cautions()
    title = f"{Path(options.model).name}, as saved, on {dataset_name(recordings, options.files)}"
    common.print_report(report := experiment.report(title), options, costs=False)
    if options.out:
        say(f"Report: {report.save(options.out)}")
