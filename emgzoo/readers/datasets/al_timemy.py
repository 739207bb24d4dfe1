"""Nine amputees' six grips at three forces (Al-Timemy et al. 2016, IEEE TNSRE 24(6))."""

import re
from dataclasses import replace

import numpy as np

from emgzoo.readers.checks import renamed
from emgzoo.readers.containers.mat import open_mat, read_variables
from emgzoo.readers.reader import Column, Entry, Identity, Reader, Sheet

RATE = 2000
# By the word in a file's name. Their ids count from 1, since there is no rest.
GRIPS = {
    "th": "thumb flexion",
    "ind": "index flexion",
    "thind": "fine pinch",
    "thindmid": "tripod grip",
    "lrmi": "hook grip",
    "ball": "spherical grip",
}
LEVELS = ("low", "med", "high")

_RATE_FROM = "the dataset's description"
_NAME = re.compile(rf"a(\d+)_({'|'.join(GRIPS)})_({'|'.join(LEVELS)})_t(\d{{1,9}})\.mat")


def identify(entry: Entry) -> Identity | None:
    name = _NAME.fullmatch(entry.place.name.lower())
    return Identity(str(int(name[1])), repetition=int(name[4])) if name else None


def load(entry: Entry) -> Sheet:
    name = _NAME.fullmatch(entry.place.name.lower())
    if name is None:
        raise renamed(entry.name, "Al-Timemy's dataset", "A1_Ball_low_t1.mat", "mat")
    with open_mat(entry) as mat:
        sheet = read_variables(mat)
    if len(mat.names) > 1:
        return sheet  # saved again by someone, with variables of their own
    for column in sheet.columns:
        column.role, column.rate = "emg", RATE
    labels = {"gesture": list(GRIPS).index(name[2]) + 1, "force_level": LEVELS.index(name[3])}
    for role, label in labels.items():
        values = np.full(len(sheet.columns[0].values), float(label))
        sheet.columns.append(Column("the file's name", values, rate=RATE, role=role))
    sheet.notes[:1] = ["Al-Timemy", "the levels of force were instructed, not measured"]
    names = dict(enumerate(GRIPS.values(), 1))
    return replace(sheet, gesture_names=names, kind="raw", rate_from=_RATE_FROM)


READER = Reader((".mat",), load=load, identify=identify, joins=True)
