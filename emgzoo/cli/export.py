"""Write a model as one ONNX file with its front end inside, checked against torch."""

import argparse
import tempfile
import warnings
from pathlib import Path

from emgzoo.cli import common, output
from emgzoo.cli.terminal import say
from emgzoo.storage.files import write_bytes

_WORTHWHILE_SPEED_UP = 1.05
_MOST_SCORE_LOST = 0.005


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help=common.MODEL_HELP)
    parser.add_argument("--out", help="by default the model's name with .onnx, in this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace --out")
    parser.add_argument(
        "--int8", action="store_true", help="quantise, if that is accurate, and faster here"
    )
    parser.add_argument("--test", nargs="+", metavar="FILE", help="score the export on these files")
    common.add_read_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.evaluation.scoring import calibration_cautions, score
    from emgzoo.inference.export import INT8_TOLERANCE, step_seconds
    from emgzoo.inference.exported import load_exported
    from emgzoo.inference.onnx_engine import OnnxEngine
    from emgzoo.metrics.summary import headline
    from emgzoo.zoo.registry import load

    wanted = options.out or f"{Path(options.model).stem}.onnx"
    out = output.claim(wanted, options, [options.model, *(options.test or ())])
    model = load(options.model)
    recordings = common.read_files(options.test, options) if options.test else None
    if not recordings:
        common.warn_of_idle_flags(options, common.read_options(options), "without --test")
    for caution in calibration_cautions(model, recordings or []):
        say(caution)
    graphs, seconds, scored = {}, {}, {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "int8 changes")  # which is judged below
        for precision in ("float32", "int8") if options.int8 else ("float32",):
            file = Path(folder) / f"{precision}.onnx"
            difference = model.export(file, int8=precision == "int8")
            graphs[precision] = graph = file.read_bytes()
            seconds[precision] = step_seconds(OnnxEngine(graph), model.fitted_pipeline())
            line = f"{precision}: {len(graph) / 1e6:.2f} MB, {1e3 * seconds[precision]:.3f} ms"
            line += f", differs from torch by at most {difference:.1e} of the output's size"
            if recordings:
                scores = score(load_exported(file), recordings)
                scored[precision] = scores[headline(scores)]
                line += f", {headline(scores)} {scored[precision]:.4f}"
            say(line)
    fault = None
    if options.int8 and scored and scored["float32"] - scored["int8"] > _MOST_SCORE_LOST:
        fault = "less accurate on these files"
    elif options.int8 and not scored and difference > INT8_TOLERANCE:
        fault = "too far from torch to trust without --test"
    elif options.int8 and seconds["float32"] <= _WORTHWHILE_SPEED_UP * seconds["int8"]:
        fault = "not faster for this model on this computer"
    if fault:
        say(f"int8 is {fault}, so float32 is kept.")
    saved = out.path()
    write_bytes(saved, graphs["int8" if options.int8 and not fault else "float32"])
    say(f"Saved {saved}; open it with emgzoo.load_exported")
