"""Adapt a calibrated model to today's session, from recordings with all, some or no targets."""

import argparse
from pathlib import Path

from emgzoo.cli import common, output
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError
from emgzoo.storage.files import MODEL_FILE, new_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help="a model that finetune or adapt saved, or myo-wrist")
    add("files", nargs="+", help=common.FILES_HELP)
    add("--out", help="the new model's file; by default a new folder under runs/")
    add("--overwrite", action="store_true", help="replace --out")
    add("--no-targets", action="store_true", help="use the signal alone, and not its targets")
    add("--seed", type=int, default=0)
    add("--device", help=common.DEVICE_HELP)
    common.add_read_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.calibration.adapt import adapt
    from emgzoo.evaluation.methods import without_targets
    from emgzoo.models.core.adapting import memory_of
    from emgzoo.models.zoo import load
    from emgzoo.recording import by_subject

    out = output.claim_out(options)
    model = load(options.model)
    memory_of(model)
    recordings = common.read_files(options.files, options)
    sessions = dict.fromkeys(recording.session for recording in recordings if recording.session)
    for option, found in (("subject", by_subject(recordings)), ("session", sessions)):
        if len(found) > 1:
            raise EmgzooError(
                f"{options.files[0]}: holds the {option}s {', '.join(found)}; choose today's "
                f"with --{option}"
            )
    shown = without_targets(recordings) if options.no_targets else recordings
    adapted = adapt(model, shown, seed=options.seed, progress=False, device=options.device)
    for finding in adapted.provenance["adaptation"]["findings"]:
        say(finding)
    file = out.path() if out else new_folder(Path("runs"), "adapt") / MODEL_FILE
    adapted.save(file, overwrite=options.overwrite)
    say(f"Saved {file}")
