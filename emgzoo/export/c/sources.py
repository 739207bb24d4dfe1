"""The files that `emgzoo export --c` writes, with names, text and numbers as C source."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import jinja2
import numpy as np

from emgzoo.dsp.output import csv_columns
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, printable
from emgzoo.export.c.graph import StepGraph
from emgzoo.export.c.kernels import kernels_for
from emgzoo.export.c.step import Needs, Step
from emgzoo.inference.onnx_engine import EMG, NEXT_STATE, STATE
from emgzoo.inference.stream import BRIDGED_SECONDS
from emgzoo.recording.naming import VOLTS_PER, unit_ratio
from emgzoo.storage.files import atomic_path
from emgzoo.storage.tables import spreadsheet_text
from emgzoo.storage.versions import METADATA_KEY, WHOLE_EXPORT
from emgzoo.version import __version__

_PER_LINE = 6
# A header of such a name would hide the real one from a compiler that is told to search its folder.
_TAKEN = re.compile(
    "main|arduino|assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|memory"
    "|setjmp|signal|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|unistd|wchar|wctype",
    re.IGNORECASE,
)
_SCALARS = ("time", "gesture", "force_level", "confidence", "ok")


def identifier(stem: str) -> str:
    """What a model's files are called, and what each of its C names begins with."""
    letters = (
        each for each in unicodedata.normalize("NFKD", stem) if not unicodedata.combining(each)
    )
    spelt = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):04x}" for c in letters)
    name = "_".join(re.findall("[A-Za-z0-9]+", spelt)) or "decoder"
    return f"emg_{name}" if name[0].isdigit() or _TAKEN.fullmatch(name) else name


def string_literal(text: str) -> str:
    """In ASCII. A question mark could begin a trigraph. Octal escapes end after three digits."""
    plain = set(range(0x20, 0x7F)) - set(b'"\\?')
    spelt = (chr(b) if b in plain else f"\\{b:03o}" for b in text.encode(errors="replace"))
    return f'"{"".join(spelt)}"'


def initialiser(values: np.ndarray) -> str:
    """What stands between an array's braces. Nine digits give each float32 back exactly."""
    if values.dtype.kind == "f":
        items = [f"{value:.8e}f" for value in values.ravel().tolist()]
    else:
        items = [str(int(value)) for value in values.ravel()]
    lines = (", ".join(items[at : at + _PER_LINE]) for at in range(0, len(items), _PER_LINE))
    return ",\n    ".join(lines).replace("inff", "INFINITY").replace("nanf", "NAN")


def file_names(name: str) -> dict[str, str]:
    """By their templates."""
    own = {f"decoder.{suffix}": f"{name}.{suffix}" for suffix in "hc"}
    return own | {"main.c": "main.c", "README.md": "README.md"}


def _csv_layout(pipeline: Pipeline, confidence: bool) -> tuple[list[str], str]:
    fields, titles = csv_columns(pipeline, confidence)
    writer = csv.writer(line := io.StringIO(), lineterminator="")
    writer.writerow(spreadsheet_text(printable(title)) for title in titles)
    return fields, line.getvalue()


class CDecoder:
    """Made from the bytes of a whole decoder's graph."""

    def __init__(self, graph: bytes) -> None:
        self._step = Step(StepGraph(graph))
        header = WHOLE_EXPORT.parse(self._step.graph.metadata[METADATA_KEY], "the decoder")
        self._pipeline, self._rate = Pipeline.from_plain(header["pipeline"]), header["rate"]
        self._lasting = header["lasting"]

    @property
    def _labels(self) -> dict[str, list[str]]:
        """The names of each field's columns."""
        labels = {name: list(target.names) for name, target in self._pipeline.targets.items()}
        if strengths := self._pipeline.legend.strength_names:
            labels["strengths"] = list(strengths)
        return labels

    @property
    def needs(self) -> Needs:
        """Each name takes its bytes, a pointer, perhaps an id, and some padding."""
        names = (name for labels in self._labels.values() for name in labels)
        text = sum(len(name.encode(errors="replace")) + 12 for name in names)
        needs = self._step.needs
        return needs._replace(flash=needs.flash + text)

    def files(self, name: str) -> dict[str, str]:
        """By their names. `name` is a C identifier."""
        step, pipeline, equipment = self._step, self._pipeline, self._pipeline.equipment
        functions, kernels = kernels_for(step.graph, step.generated)
        classes = {n: t for n, t in pipeline.targets.items() if isinstance(t, Classes)}
        units = {spelt: spelt.replace("µ", "u") for spelt in (*VOLTS_PER, "µV")}
        values = {
            "name": name,
            "NAME": name.upper(),
            "version": __version__,
            "summary": replace(equipment, rate=self._rate, unit=None),
            "pipeline": pipeline,
            "rate": self._rate,
            "needs": self.needs,
            "step": step,
            "emg": step.graph.tensors[EMG],
            "state": step.graph.tensors[STATE],
            "lasting": self._lasting,
            "next_state": step.address(NEXT_STATE),
            "functions": functions,
            "statements": step.statements(kernels),
            "fields": {field: tensor for field, tensor in step.fields.items() if tensor.size},
            "scalars": _SCALARS,
            "labels": self._labels,
            "classes": classes,
            "layouts": [_csv_layout(pipeline, confidence) for confidence in (False, True)],
            "gains": {
                text: unit_ratio(unit, equipment.unit) or 1.0 for text, unit in units.items()
            },
            "most_bridged": int(BRIDGED_SECONDS * self._rate),
        }
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("emgzoo.export.c"),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
        )
        templates.filters |= {"c": string_literal, "numbers": initialiser, "line": printable}
        return {
            file: templates.get_template(f"{template}.j2").render(values)
            for template, file in file_names(name).items()
        }


def flash_of(graph: bytes) -> int:
    return CDecoder(graph).needs.flash


def write_together(folder: Path, texts: Mapping[str, str], overwrite: bool) -> None:
    """None takes its place until all are on the disk. Other files of the folder stay."""
    with ExitStack() as finished:
        for name, text in texts.items():
            with finished.enter_context(atomic_path(folder / name)).open("wb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
        for path in map(folder.joinpath, texts):
            if not overwrite and path.exists():
                raise EmgzooError(
                    f"{path}: appeared while this command ran; choose another --c, or add "
                    "--overwrite"
                )
