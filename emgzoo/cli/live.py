"""Decode a device as it runs, and pass the result on. A page in your browser shows the signal,
prompts the movements, calibrates the model and saves it."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from emgzoo.cli import common
from emgzoo.cli.terminal import print_table, say
from emgzoo.errors import EmgzooError
from emgzoo.storage.tables import Table

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", help=f"{common.MODEL_HELP}; or an exported .onnx")
    add(
        "--source",
        help="lsl:NAME, brainflow:BOARD, serial:PORT, stdin, simulated, or a recording to play",
    )
    add("--list", action="store_true", help="list the LSL streams and serial ports, and stop")
    add(
        "--to",
        action="append",
        default=[],
        metavar="SINK",
        help="lsl:NAME, osc:HOST:PORT, serial:PORT or csv:FILE; may be given more than once",
    )
    add("--no-page", action="store_true", help="only decode; without --to, CSV is printed")
    add("--adapt", action="store_true", help="follow a moved armband as it runs")
    add(
        "--postures",
        metavar="TABLE",
        help="what to prompt a model of angles with: fingers (the default), "
        "nominal-fingers, nominal-wrist-grasps or a CSV file",
    )
    add("--gestures", nargs="+", metavar="WORD", help="what to prompt a model of gestures with")
    add("--out", help="the folder for recordings and models; runs/live, numbered if it exists")
    add("--port", type=int, help="of the page; by default a free one")
    add("--seconds", type=float, help="stop after this long")
    add("--stall-after", type=float, metavar="SECONDS", help="a silence this long is a stall; 0.18")
    add("--engine", choices=("onnx", "torch"), help="onnx if installed")
    common.add_smoothing_flags(parser)
    common.add_read_flags(parser)


def _list() -> None:
    from emgzoo.live.sources.choosing import list_sources

    print_table(Table(["Source", "What it is"], list(map(list, list_sources().items()))))


def _start(options: argparse.Namespace) -> Any:
    from emgzoo.live.run import run_live

    common.warn_of_idle_flags(options, ["out", "port"] * options.no_page, "without the page")
    model = options.model
    if changes := common.smoothing_options(options):
        model = common.load_model_or_export(model).with_smoothing(**changes)
    names = ("adapt", "postures", "gestures", "engine", "out", "port", "stall_after")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    sinks = options.to or ["csv:-"] * options.no_page
    given |= common.read_options(options)
    return run_live(model, options.source, sinks, page=not options.no_page, **given)


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """A kill or a closed terminal acts as Ctrl-C does.

    Only the first one counts: a closing terminal sends two, and the second must not cut short the
    saving of a calibration. A signal that is ignored, as under nohup, stays so.
    """
    numbers = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    usual = {n: handler for n in numbers if (handler := signal.getsignal(n)) != signal.SIG_IGN}

    def end(*_: object) -> None:
        for number in usual:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in usual:
        signal.signal(number, end)
    try:
        yield
    except KeyboardInterrupt:  # the usual way to end it, and no failure
        pass
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def run(options: argparse.Namespace) -> None:
    if options.list:
        return _list()
    if not options.model or not options.source:
        raise EmgzooError(
            "give a model and --source; try emgzoo live metakernel --source simulated, or --list"
        )
    if options.seconds is not None and not options.seconds > 0:
        raise EmgzooError(f"--seconds is {options.seconds:g}; give a number above 0")
    with _ending_on_signals(), _start(options) as live:
        if live.url:
            say(f"Open {live.url} in your browser. Ctrl-C stops.", aside=True)
        if live.wait(options.seconds) and live.url and options.seconds is None:
            say("The source has ended. The page stays until Ctrl-C.", aside=True)
            while not threading.Event().wait(0.2):
                pass
