"""The `emgzoo` command."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from typing import Any, NoReturn

from emgzoo.errors import EmgzooError, EmgzooWarning, printable
from emgzoo.inference.pauses import import_lightning
from emgzoo.version import __version__

COMMANDS = {
    "models": "list the pretrained models, or show one's card",
    "inspect": "show how a recording is read, or what a saved model holds",
    "prepare": "write the HDF5 cache of some recordings",
    "cache": "show the cache's size, and remove what is stale",
    "fit": "train a recipe",
    "finetune": "calibrate a model to a new person, score it and save it",
    "adapt": "adapt a calibrated model to a later session",
    "score": "score a saved model on whole files",
    "evaluate": "draw a model's calibration curve, beside the baselines",
    "predict": "decode a file, standard input, or a replay in real time",
    "live": "decode a device as it runs, with a page that prompts and calibrates",
    "compare": "run a study of several models, with statistics",
    "export": "write a model as ONNX, or as C",
    "share": "write a folder with a model and its card, to upload",
    "bench": "measure speed on this computer",
    "doctor": "check this computer's devices, launcher and cache folder",
    "demo": "calibrate pretrained models on a simulated person",
}
_TAKE_KEYS = ("fit", "compare")
_TRAIN = ("fit", "finetune", "adapt", "evaluate", "compare", "demo")
# What each of our dependencies is imported as, and installed as.
_DEPENDENCIES = {"ruamel": "ruamel.yaml", "sklearn": "scikit-learn"} | {
    name.replace("-", "_"): name
    for name in (
        *("charset-normalizer", "filelock", "h5py", "jsonargparse", "lazy-loader", "lightning"),
        *("matplotlib", "numpy", "polars", "rich", "safetensors", "scipy", "threadpoolctl"),
        *("torch", "torchmetrics", "wandb", "xxhash"),
    )
}
_SPACED_KEY = re.compile(r"--[\w.]+=.* ")
_BAD_INPUT, _INTERRUPTED, _READER_GONE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EmgzooError(f"{message}; see {self.prog} --help")


@cache
def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="emgzoo", description="Decode forearm EMG into angles, gestures and force."
    )
    parser.add_argument("--version", action="version", version=f"emgzoo {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, summary in COMMANDS.items():
        module = import_module(f"emgzoo.cli.{name}")
        # Without abbreviations, a flag that is added later can't break an existing script.
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"emgzoo: {kind}: {printable(message)}", file=sys.stderr)


def _run(arguments: Sequence[str] | None) -> int:
    parser = build_parser()
    words = list(sys.argv[1:] if arguments is None else arguments)
    # argparse takes --key=[1, 2] for a file's name, for its space. A wandb sweep writes lists so.
    spaced = [w for w in words if words[0] in _TAKE_KEYS and _SPACED_KEY.match(w)]
    options, extra = parser.parse_known_args([word for word in words if word not in spaced])
    extra += spaced
    if extra and options.command not in _TAKE_KEYS:
        raise EmgzooError(
            f"unknown arguments: {' '.join(extra)}; see emgzoo {options.command or ''} --help"
        )
    if options.command is None:
        parser.print_help()
        return 0
    options.overrides = extra
    if options.command in _TRAIN:
        import_lightning()
    with ExitStack() as options.until_done:
        return options.run(options) or 0


def main(arguments: Sequence[str] | None = None) -> int:
    log, handler = logging.getLogger("emgzoo"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log in a narrow encoding must not stop a run
        sys.stdout.reconfigure(errors="backslashreplace")
    usual, said = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if not issubclass(category, EmgzooWarning):
            usual(message, category, *rest)
        elif str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        return _run(arguments)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _READER_GONE
    except EmgzooError as error:
        _say("error", error)
        return _BAD_INPUT
    except ModuleNotFoundError as error:  # as on a small board, after pip install --no-deps
        package = (error.name or "").partition(".")[0]
        if package not in _DEPENDENCIES:
            raise
        wanted = _DEPENDENCIES[package]
        _say("error", f"this needs {wanted}, which is not installed; run pip install {wanted}")
        return _BAD_INPUT
    except OSError as error:
        _say("error", f"{error}; check the path, its permissions and the free space")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        warnings.showwarning = usual
        log.removeHandler(handler)
