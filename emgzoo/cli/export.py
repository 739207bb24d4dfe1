"""Write a model as ONNX or as C, checked against torch. With --rate it is the whole decoder, from
samples as recorded to physical units. Without, the graph is the network alone: it takes windows
that are already filtered and scaled, as emgzoo.load_exported makes them."""

import argparse
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from emgzoo.cli import common, output
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError, import_extra
from emgzoo.storage.files import write_bytes

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder
    from emgzoo.recording import Recording

_WORTHWHILE_SPEED_UP = 1.05
_MOST_SCORE_LOST = 0.005
_TIMED_STEPS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help=common.MODEL_HELP)
    add("--out", help="by default the model's name with .onnx, in this folder; none with --c")
    add("--c", metavar="DIR", help="write the whole decoder as C99 in this folder; needs --rate")
    add("--overwrite", action="store_true", help="replace --out, and the same files in --c")
    add(
        "--max-size",
        metavar="BYTES",
        help="such as 256k or 1M: shrink a kernel until its file, or with --c its flash, fits",
    )
    add("--int8", action="store_true", help="quantise the network alone, if accurate and faster")
    add("--test", nargs="+", metavar="FILE", help="score the export on these files")
    common.add_smoothing_flags(parser)
    common.add_read_flags(parser)


@dataclass
class _Exporter:
    """Makes graphs, and says how each does."""

    file: Path
    rate: float | None
    recordings: list["Recording"]
    differences: dict[bytes, float] = field(default_factory=dict)  # of each graph from torch

    def export(self, model: "Decoder") -> bytes:
        difference = model.export(self.file, rate=self.rate, overwrite=True)
        self.differences[graph := self.file.read_bytes()] = difference
        return graph

    def describe(self, title: str, graph: bytes) -> tuple[float, float]:
        """Returns its score on --test, and the seconds of the network alone for one window."""
        from emgzoo.evaluation.scoring import score
        from emgzoo.export.network import probe_windows
        from emgzoo.inference.exported import load_exported
        from emgzoo.inference.onnx_engine import OnnxEngine
        from emgzoo.metrics.summary import headline

        self.file.write_bytes(graph)
        exported, parts = load_exported(self.file), [f"{len(graph) / 1e6:.2f} MB"]
        tested = seconds = 0.0
        if self.rate is None:
            step = partial(OnnxEngine(graph), probe_windows(exported.pipeline, 1))
            seconds = median(timeit.repeat(step, number=1, repeat=_TIMED_STEPS))
            parts.append(f"{1e3 * seconds:.3f} ms")
        how = "torch by at most" if self.rate is None else "predict by"
        parts.append(f"differs from {how} {self.differences[graph]:.1e} of the output's size")
        if self.recordings:
            scores = score(exported, self.recordings)
            tested = scores[headline(scores)]
            parts.append(f"{headline(scores)} {tested:.4f}")
            if "confidence" in scores and self.rate is not None:
                parts.append(f"mean confidence {scores['confidence']:.2f}")
        say(f"{title}: {', '.join(parts)}")
        return tested, seconds

    def int8_if_better(self, model: "Decoder", full: bytes, score: float, seconds: float) -> bytes:
        from emgzoo.export.network import INT8_TOLERANCE, Exported, quantise

        small = quantise(Exported(full, 0.0), model._network(), model.fitted_pipeline())
        self.differences[small.graph] = small.difference
        its_score, its_seconds = self.describe("int8", small.graph)
        if self.recordings and score - its_score > _MOST_SCORE_LOST:
            fault = "less accurate on these files"
        elif not self.recordings and small.difference > INT8_TOLERANCE:
            fault = "too far from torch to trust without --test"
        elif seconds <= _WORTHWHILE_SPEED_UP * its_seconds:
            fault = "not faster for this model on this computer"
        else:
            return small.graph
        say(f"int8 is {fault}, so float32 is kept.")
        return full

    def within(self, limit: int, model: "Decoder", graph: bytes, score: float, as_c: bool) -> bytes:
        from emgzoo.export.c.sources import flash_of
        from emgzoo.models.metakernel.shrinking import in_words, shrunk, sized

        size_of: Callable[[bytes], int] = flash_of if as_c else len
        if (full := sized(model, graph, size_of)).size <= limit:
            say(f"It takes {in_words(full.size)}, and so fits --max-size as it is.")
            return graph
        small = shrunk(model, full, limit, self.export, size_of)
        title, size = f"{small.support} of {full.support} support points", in_words(small.size)
        change = self.describe(title, small.graph)[0] - score
        if self.recordings:
            say(f"Shrinking to {size} changes the score on --test by {change:+.4f}.")
        else:
            say(f"Shrunk to {size}. Add --test to see what that costs.")
        return small.graph


def _claim_c(options: argparse.Namespace) -> tuple[Path, str]:
    """The folder, and the name of the model in C."""
    if options.rate is None:
        raise EmgzooError("--c needs the sampling rate of the signal; give --rate in hertz")
    for module in ("onnx", "jinja2", "emx_onnx_cgen"):
        import_extra(module, "c")
    from emgzoo.export.c.sources import file_names, identifier

    folder, name = Path(options.c).expanduser(), identifier(Path(options.model).stem)
    if folder.exists() and not folder.is_dir():
        raise EmgzooError(f"{folder}: is a file; give --c a folder's name")
    for file in map(folder.joinpath, file_names(name).values()):
        if options.out and file.resolve() == Path(options.out).expanduser().resolve():
            raise EmgzooError(f"{file}: is one of the files of --c; choose another --out")
        output.claim(file, options, "--c")
    return folder, name


def _write_c(graph: bytes, folder: Path, name: str, overwrite: bool) -> None:
    from emgzoo.export.c.sources import CDecoder, write_together
    from emgzoo.models.metakernel.shrinking import in_words

    decoder = CDecoder(graph)
    write_together(folder, files := decoder.files(name), overwrite)
    flash, ram = in_words(decoder.needs.flash), in_words(decoder.needs.ram)
    say(f"On a Cortex-M4 it needs {flash} of flash and {ram} of RAM.")
    say(f"Saved {', '.join(files)} in {folder}")
    say(f"{name}.c holds a person's calibration; share it only as you would their recordings.")


def run(options: argparse.Namespace) -> None:
    from emgzoo.evaluation.scoring import new_to
    from emgzoo.models.metakernel.shrinking import parse_size
    from emgzoo.models.zoo import load

    limit = None if options.max_size is None else parse_size(options.max_size)
    changes = common.smoothing_options(options)
    if options.int8 and (options.rate is not None or limit is not None):
        other = "--max-size" if options.rate is None else "--rate"
        raise EmgzooError(
            f"--int8 is for the network alone, at its full size; leave out --int8, or {other}"
        )
    if options.c == "":
        raise EmgzooError("--c is empty; give it a folder's name")
    c = _claim_c(options) if options.c else None
    wanted = options.out or (None if c else f"{Path(options.model).stem}.onnx")
    out = output.claim(wanted, options) if wanted else None
    model = load(options.model)
    model = model.with_smoothing(**changes) if changes else model
    recordings = common.read_files(options.test, options) if options.test else []
    if not recordings:
        idle = [name for name in common.read_options(options) if name != "rate"]
        common.warn_of_idle_flags(options, idle, "without --test")
    for caution in new_to(model, recordings, allow_seen=True)[1]:
        say(caution)
    with tempfile.TemporaryDirectory() as folder:
        exporter = _Exporter(Path(folder) / "export.onnx", options.rate, recordings)
        title = "float32" if options.rate is None else f"Whole decoder at {options.rate:g} Hz"
        score, seconds = exporter.describe(title, graph := exporter.export(model))
        if limit is not None:
            graph = exporter.within(limit, model, graph, score, bool(c))
        elif options.int8:
            graph = exporter.int8_if_better(model, graph, score, seconds)
    if c:
        _write_c(graph, *c, options.overwrite)
    if out:
        write_bytes(saved := out.path(), graph)
        say(f"Saved {saved}; open it with emgzoo.load_exported")
