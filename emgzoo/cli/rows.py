"""Samples from lines of text, and predictions as lines of CSV, without waiting for more."""

import csv
import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TextIO

import numpy as np

from emgzoo.cli.common import say
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, printable
from emgzoo.naming import Naming, conformed
from emgzoo.readers.columns.sheet import split_unit
from emgzoo.recording import Prediction, Recording
from emgzoo.study.tables import spreadsheet_text

_READ_BYTES = 2**16
_LONGEST_LINE = 2**20
_CELLS = re.compile(r"\s*[,;\t]\s*")


def _numbers(line: str) -> list[float] | None:
    """With semicolons or tabs between cells, a comma is a decimal mark."""
    cells = line.replace(",", ".") if re.search(r"[;\t]", line) else line.replace(",", " , ")
    try:
        separated = re.split(
            r"\s*[,;]\s*|\s+", cells.strip().removesuffix(",").removesuffix(";").strip()
        )
        return [float(cell.strip('"')) for cell in separated]
    except ValueError:
        return None


class SampleReader:
    """Yields whatever whole lines have arrived. Once running, it skips a bad line and goes on."""

    def __init__(self, source: Any, channels: int, naming: Naming) -> None:
        self._source, self._channels, self._naming = source, channels, naming
        self._header: list[str] = []
        self._line = self._samples = self.skipped = 0

    def __iter__(self) -> Iterator[np.ndarray]:
        pending = b""
        while arrived := self._source.read1(_READ_BYTES):
            *lines, pending = (pending + arrived).split(b"\n")
            if len(pending) > _LONGEST_LINE:
                raise EmgzooError("standard input has no line ends; send one sample on each line")
            yield self._parse(lines)
        yield self._parse([pending])
        if not self._samples:
            raise EmgzooError(
                f"standard input had no samples; send lines of {self._channels} numbers"
            )

    def _parse(self, lines: list[bytes]) -> np.ndarray:
        rows = []
        for line in lines:
            self._line += 1
            text = line.decode("utf-8-sig", "replace").strip()
            values = _numbers(text) if text and not text.startswith(("#", "%")) else []
            if values == [] or (values is None and not self._samples):  # a comment or a header
                self._header = self._header if values == [] else _CELLS.split(text)
                continue
            place = f"standard input, line {self._line}"
            if values and len(values) != self._channels and not self._samples:
                raise EmgzooError(
                    f"{place}: {len(values)} values, but the model takes {self._channels} "
                    "channels; send only the EMG columns"
                )
            if values and len(values) == self._channels and all(map(math.isfinite, values)):
                rows.append(values)
                self._samples += 1
            else:
                self.skipped += 1
                say(f"{place}: not {self._channels} finite numbers; skipped", aside=True)
        samples = np.array(rows).reshape(-1, self._channels)
        if len(self._header) != self._channels or not len(samples):
            return samples
        order, gain = self._conversion
        return samples[:, order] * gain

    @cached_property
    def _conversion(self) -> tuple[np.ndarray, np.ndarray]:
        """What the header's names and units ask for, found by conforming a unit matrix."""
        names, units = zip(*(split_unit(cell.strip('"')) for cell in self._header), strict=True)
        probe = Recording(
            np.eye(self._channels),
            1,
            kind="raw",
            channel_names=names,
            emg_unit=units[0] if len(set(units)) == 1 else None,
            source="standard input",
        )
        matrix = conformed(probe, self._naming, targets=False).emg
        return matrix.argmax(axis=0), matrix.max(axis=0)


class PredictionWriter:
    def __init__(self, pipeline: Pipeline, file: TextIO) -> None:
        self._file, self._writer = file, csv.writer(file, lineterminator="\n")
        self._fields, titles = ["time"], ["time"]
        for name, target in pipeline.targets.items():
            self._fields.append(name)
            if isinstance(target, Classes):
                self._fields.append(f"{name}_probabilities")
                titles += [name, *(f"p({name} {label})" for label in target.names)]
            else:
                titles += target.names
        self._writer.writerow(spreadsheet_text(printable(title)) for title in titles)
        file.flush()

    def write(self, prediction: Prediction) -> None:
        if len(prediction):
            table = np.column_stack([getattr(prediction, name) for name in self._fields])
            self._writer.writerows([f"{value:.10g}" for value in row] for row in table.tolist())
            self._file.flush()
