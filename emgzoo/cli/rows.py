"""Predictions as lines of CSV, written without waiting for more."""

import csv
from typing import TextIO

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import printable
from emgzoo.recording import Prediction
from emgzoo.recording.prediction import strength_titles
from emgzoo.reports.tables import spreadsheet_text


class PredictionWriter:
    def __init__(self, pipeline: Pipeline, file: TextIO, confidence: bool = False) -> None:
        self._file, self._writer = file, csv.writer(file, lineterminator="\n")
        self._fields, titles = ["time"], ["time"]
        for name, target in pipeline.targets.items():
            self._fields.append(name)
            if isinstance(target, Classes):
                self._fields.append(f"{name}_probabilities")
                titles += [name, *(f"p({name} {label})" for label in target.names)]
            else:
                titles += target.names
        if confidence:
            self._fields += ["confidence", "strengths"] if pipeline.gestures else ["confidence"]
            titles += ["confidence", *strength_titles(pipeline.legend.strength_names)]
        self._writer.writerow(spreadsheet_text(printable(title)) for title in titles)
        file.flush()

    def write(self, prediction: Prediction) -> None:
        if len(prediction):
            table = np.column_stack([getattr(prediction, name) for name in self._fields])
            self._writer.writerows([f"{value:.10g}" for value in row] for row in table.tolist())
            self._file.flush()
