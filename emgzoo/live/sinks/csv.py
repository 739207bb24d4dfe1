"""Rows of CSV, in a file or on standard output, written as they come."""

import csv
import sys
from pathlib import Path
from typing import TextIO

import numpy as np

from emgzoo.dsp.output import csv_columns
from emgzoo.errors import EmgzooError, printable, warn_user
from emgzoo.inference.predictor import Predictor
from emgzoo.live.decoding import ENDED, OK, Update
from emgzoo.live.sinks.base import Sink, column_names, columns
from emgzoo.storage.files import free_path
from emgzoo.storage.tables import spreadsheet_text


def _numbers(*columns: np.ndarray) -> list[list[str]]:
    return [[f"{value:.10g}" for value in row] for row in np.column_stack(columns).tolist()]


class CsvSink(Sink):
    """`ok` is 0 in rows that are held, and in the one row of NaN for a stall or a wrong rate."""

    def __init__(self, file: str) -> None:
        self._path = None if file == "-" else Path(file).expanduser()
        self.name = str(self._path or "standard output")
        if self._path and self._path.exists() and not self._path.is_fifo():
            raise EmgzooError(f"{self._path}: already exists; give --to another file")
        self._file: TextIO | None = None
        self._titles: list[str] = []
        self._time = 0.0

    def _open(self) -> TextIO:
        if self._path is None:
            return sys.stdout
        if self._path.is_fifo():
            return self._path.open("w", encoding="utf-8", newline="")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if (path := free_path(self._path)) != self._path:
            warn_user(f"{self._path}: the new model has other columns, so its rows go to {path}")
        return path.open("x", encoding="utf-8", newline="")

    def _write(self, rows: list[list[str]]) -> None:
        assert self._file is not None
        csv.writer(self._file, lineterminator="\n").writerows(rows)
        self._file.flush()

    def _head(self, titles: list[str]) -> None:
        if titles != self._titles:
            self.close()
            self._file, self._titles = self._open(), titles
            self._write([[spreadsheet_text(printable(title)) for title in titles]])

    def declare(self, model: Predictor) -> None:
        self._has_words = "gesture" in model.fitted_pipeline().targets
        self._head(["time", *column_names(model), "ok", *["word"] * self._has_words])

    def send(self, update: Update) -> None:
        if update.prediction is not None:
            times, self._time = update.prediction.time, update.prediction.time[-1]
            rows = _numbers(times, columns(update), np.full(len(times), update.status == OK))
            for row, word in zip(rows, () if update.words is None else update.words, strict=False):
                row.append(spreadsheet_text(printable(word)))
            self._write(rows)
        elif update.status != ENDED and self._file:
            unknown = ["nan"] * (len(self._titles) - 2 - self._has_words)
            self._write([[f"{self._time:.10g}", *unknown, "0", *[""] * self._has_words]])

    def close(self) -> None:
        if self._file and self._path:
            self._file.close()


class PredictCsv(CsvSink):
    """With the columns of `emgzoo predict`, which has no stalls, in a file that is open."""

    def __init__(self, file: TextIO, confidence: bool) -> None:
        super().__init__("-")
        self._given, self._confidence = file, confidence

    def _open(self) -> TextIO:
        return self._given

    def declare(self, model: Predictor) -> None:
        self._fields, titles = csv_columns(model.fitted_pipeline(), self._confidence)
        self._head(titles)

    def send(self, update: Update) -> None:
        if (rows := update.prediction) is not None:
            self._write(_numbers(*(getattr(rows, name) for name in self._fields)))
