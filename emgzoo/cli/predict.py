"""Decode a recording into CSV; or rows of standard input as they come (--live); or play a recording
in real time (--replay)."""

import argparse
import sys
from math import inf
from typing import TYPE_CHECKING, TextIO

from emgzoo.cli import common, output
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError
from emgzoo.storage.files import atomic_path

if TYPE_CHECKING:
    from emgzoo.inference.predictor import Predictor
    from emgzoo.recording import Prediction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help=f"{common.MODEL_HELP}; or an exported .onnx")
    add("file", nargs="?", help="the recording")
    add("--out", help="a CSV file; by default standard output")
    add("--overwrite", action="store_true", help="replace --out")
    add("--live", action="store_true", help="read one sample a line from standard input")
    add("--replay", metavar="FILE", help="play this recording in real time")
    add("--engine", choices=("onnx", "torch"), help="for --live and --replay; onnx if installed")
    add("--confidence", action="store_true", help="add the columns of confidence and strengths")
    common.add_smoothing_flags(parser)
    common.add_read_flags(parser)


def _load(options: argparse.Namespace) -> "Predictor":
    changes, model = common.smoothing_options(options), common.load_model_or_export(options.model)
    model.fitted_pipeline()  # which refuses one that is not calibrated
    if options.confidence and not model.has_confidence:
        raise EmgzooError(f"{options.model}: gives no confidence; calibrate it with finetune")
    return model.with_smoothing(**changes) if changes else model


def _decode_lines(model: "Predictor", options: argparse.Namespace) -> int:
    """The exit status is 1 if a line was bad."""
    from emgzoo.live.run import run_live
    from emgzoo.live.sinks.csv import PredictCsv
    from emgzoo.live.sources.lines import StandardInput
    from emgzoo.readers.options import ReadOptions

    source = StandardInput(ReadOptions(**common.read_options(options)), model.pipeline)
    sink = PredictCsv(sys.stdout, options.confidence)
    with run_live(model, source, sink, page=False, engine=options.engine, stall_after=inf) as live:
        live.wait()
    return int(source.parser.bad_lines > 0)


def _write(model: "Predictor", rows: "Prediction", file: TextIO, confidence: bool) -> None:
    from emgzoo.live.decoding import OK, Update
    from emgzoo.live.sinks.csv import PredictCsv

    sink = PredictCsv(file, confidence)
    sink.declare(model)
    sink.send(Update(OK, rows))
    if rows.ok is not None and (held := int((~rows.ok).sum())):
        say(f"{held} of {len(rows)} rows are held, since the signal is broken there.", aside=True)


def run(options: argparse.Namespace) -> int:
    from emgzoo.readers import read

    if [bool(options.file), options.live, bool(options.replay)].count(True) != 1:
        raise EmgzooError("give one of: a recording's file, --live, or --replay FILE")
    if options.out and not options.file:
        raise EmgzooError("--out is for a file; send the output of --live on with > or |")
    out, model = output.claim_out(options), _load(options)
    common.warn_of_idle_flags(options, ["engine"] * bool(options.file), "on a whole file")
    common.warn_of_idle_flags(options, ["confidence"] * bool(options.replay), "with --replay")
    if options.live:
        return _decode_lines(model, options)
    recording = read(options.file or options.replay, **common.read_options(options))
    if options.replay:
        from emgzoo.cli.replay import replay  # which alone needs rich

        say(replay(model, recording, options.engine))
    elif out:
        rows, path = model.predict(recording), out.path()
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            _write(model, rows, file, options.confidence)
        say(f"Saved {len(rows)} rows to {path}")
    else:
        _write(model, model.predict(recording), sys.stdout, options.confidence)
    return 0
