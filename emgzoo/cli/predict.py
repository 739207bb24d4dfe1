"""Decode a recording into CSV; or rows of standard input as they come (--live); or play a recording
in real time (--replay)."""

import argparse
import sys
from typing import Any

from emgzoo.cli import common
from emgzoo.errors import EmgzooError
from emgzoo.files import atomic_path

_SMOOTHING = ("smoother", "smoothing", "vote", "min_confidence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help=f"{common.MODEL_HELP}; or an exported .onnx")
    add("file", nargs="?", help="the recording")
    add("--out", help="a CSV file; by default standard output")
    add("--overwrite", action="store_true", help="replace --out")
    add("--live", action="store_true", help="read one sample a line from standard input")
    add("--replay", metavar="FILE", help="play this recording in real time")
    add("--engine", choices=("onnx", "torch"), help="for --live and --replay; onnx if installed")
    add("--smoother", choices=("none", "moving-average", "exponential"), help="replace the model's")
    add("--smoothing", type=float, metavar="SECONDS", help="the smoother's span")
    add("--vote", type=float, metavar="SECONDS", help="give the commonest gesture of this span")
    add("--min-confidence", type=float, metavar="P", help="give -1 for a less likely gesture")
    common.add_read_flags(parser)


def _load(options: argparse.Namespace) -> Any:
    changes = {n: getattr(options, n) for n in _SMOOTHING if getattr(options, n) is not None}
    model = common.load_to_decode(options.model)
    return model.with_smoothing(**changes) if changes else model


def run(options: argparse.Namespace) -> int:
    from emgzoo.cli.replay import replay
    from emgzoo.cli.rows import PredictionWriter, SampleReader
    from emgzoo.naming import conformed
    from emgzoo.readers import read

    if [bool(options.file), options.live, bool(options.replay)].count(True) != 1:
        raise EmgzooError("give one of: a recording's file, --live, or --replay FILE")
    if options.out and not options.file:
        raise EmgzooError("--out is for a file; send the output of --live on with > or |")
    if options.live and not options.rate:
        raise EmgzooError("--live needs the sampling rate; give --rate in hertz")
    inputs = [options.model, options.file, options.targets]
    out = options.out and common.free_path(options.out, options.overwrite, inputs)
    model = _load(options)
    common.warn_of_idle_flags(options, ["overwrite"] * (not out), "without --out")
    common.warn_of_idle_flags(options, ["engine"] * bool(options.file), "on a whole file")
    if options.live:
        idle = set(common.read_options(options)) - {"rate", "kind"}
        common.warn_of_idle_flags(options, sorted(idle), "with --live")
        model.pipeline.check_kind(options.kind, "standard input")
        live, writer = (
            model.stream(options.rate, options.engine),
            PredictionWriter(model.pipeline, sys.stdout),
        )
        reader = SampleReader(
            sys.stdin.buffer, model.pipeline.equipment.channels, model.pipeline.naming
        )
        for chunk in reader:
            writer.write(live.push(chunk))
        return int(reader.skipped > 0)
    recording = read(options.file or options.replay, **common.read_options(options))
    if options.replay:
        recording = conformed(recording, model.pipeline.naming)
        model.pipeline.check_width(recording.emg.shape, recording.source)
        model.pipeline.check_kind(recording.kind, recording.source)
        common.say(replay(model.stream(recording.rate, options.engine), recording))
    elif out:
        prediction = model.predict(recording)
        with atomic_path(out) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            PredictionWriter(model.pipeline, file).write(prediction)
        common.say(f"Saved {len(prediction)} rows to {out}")
    else:
        prediction = model.predict(recording)
        PredictionWriter(model.pipeline, sys.stdout).write(prediction)
    return 0
