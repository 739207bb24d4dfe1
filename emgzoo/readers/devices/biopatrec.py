"""BioPatRec's `recSession`: for each movement, a run of contractions with a rest after each."""

import numpy as np

from emgzoo.readers.checks import reporting_damage
from emgzoo.readers.columns.sheet import Column, Sheet, matrix_columns
from emgzoo.readers.containers.mat import MatFile
from emgzoo.readers.reader import Layout, Reader


def read(mat: MatFile) -> list[Sheet]:
    mat.require("recSession", layout="BioPatRec")
    session, sheets = mat.load(["recSession"])["recSession"], []
    with reporting_damage(mat.source):
        names = dict(enumerate(["rest", *map(str, np.ravel(session["mov"]))]))
        rate, hold, rest = (float(session[field]) for field in ("sF", "cT", "rT"))
        takes = np.asarray(session["tdata"], np.float64)
        takes = takes.reshape(len(takes), -1, len(names) - 1)
        rounds, phase = np.divmod(np.arange(float(len(takes))), round(rate * (hold + rest)))
    for number, emg in enumerate(np.moveaxis(takes, 2, 0), 1):
        labels = {"gesture": np.where(phase < rate * hold, number, 0.0), "repetition": rounds + 1}
        columns = matrix_columns("tdata", emg, rate=rate, role="emg")
        columns += [Column(name, values, rate=rate, role=name) for name, values in labels.items()]
        notes = ["BioPatRec", "labels follow the cue; see --settle"]
        sheets.append(Sheet(mat.source, columns, notes, part=names[number], gesture_names=names))
    return sheets


READER = Reader((".mat",), layouts={"mat": Layout(read, lambda mat: "recSession" in mat.names)})
