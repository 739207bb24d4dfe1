"""MATLAB exports of OT Bioelettronica's software: `Data`, with a `Description` of each column."""

import re

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_columns
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, Sheet, split_unit
from emgzoo.readers.containers.mat import MatFile
from emgzoo.readers.reader import Layout, Reader

_VARIABLES = ("Data", "Description", "SamplingFrequency")
_COMPUTED = re.compile("decomposition|requested path|ramp|buffer", re.IGNORECASE)
_ELECTRODE = re.compile(r"\b(GR|HD|ELSCH)\d", re.IGNORECASE)


def recognises(mat: MatFile) -> bool:
    return set(_VARIABLES) <= set(mat.names)


def _role(name: str, unit: str | None) -> str:
    if _COMPUTED.search(name):
        return "other"
    if re.search("acquired data|force", name, re.IGNORECASE):
        return "force"
    # An adapter's name comes before the last dash, and may say AUX over an EMG grid.
    role = role_by_name(name.rpartition(" - ")[2], unit)
    if _ELECTRODE.search(name) or (role is None and unit in ("uV", "mV")):
        return "emg"
    return role if role in ("emg", "angles", "force") else "other"


def read(mat: MatFile) -> Sheet:
    mat.require(*_VARIABLES, layout="OT Bioelettronica")
    loaded = mat.load(_VARIABLES)
    data = loaded["Data"]
    data = mat.numbers(data[0] if isinstance(data, list) and len(data) == 1 else data, "Data")
    descriptions = [str(text) for text in np.ravel(np.array(loaded["Description"], dtype=object))]
    data = data.T if data.shape[1] != len(descriptions) else data
    rate = float(mat.numbers(loaded["SamplingFrequency"], "SamplingFrequency")[0, 0])
    if data.shape[1] != len(descriptions) or not 0 < rate < np.inf:
        raise EmgzooError(
            f"{mat.source}: 'Description' or 'SamplingFrequency' does not fit 'Data'; "
            "export it again, or give --format mat"
        )
    check_columns(len(descriptions), mat.source)
    data = data if data.dtype.kind == "f" else data.astype(np.float64)
    columns = []
    for values, description in zip(data.T, descriptions, strict=True):
        name, unit = split_unit(description)
        role = _role(name, unit)
        columns.append(Column(name, values, unit=unit, rate=rate, role=role, heading=description))
    if not any(column.role == "force" for column in columns):
        for column in columns:
            column.role = "force" if "performed path" in column.name.casefold() else column.role
    return Sheet(mat.source, columns, ["OT Bioelettronica export"])


READER = Reader((".mat",), layouts={"mat": Layout(read, recognises)})
