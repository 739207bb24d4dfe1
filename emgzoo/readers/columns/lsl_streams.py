"""The channels of a Lab Streaming Layer stream, whether it is live or in an XDF file."""

from collections.abc import Mapping, Sequence

import numpy as np

from emgzoo.readers.columns.evidence import SIGNALS, judge_by_description
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, Evidence, known_unit


def stream_columns(
    name: str, stream_type: str, described: Sequence[Mapping[str, str]], series: np.ndarray
) -> list[Column]:
    """With their roles. `described` has the fields of each channel; `series` may have no rows."""
    columns = []
    for position, values in enumerate(series.T):
        fields = described[position] if position < len(described) else {}
        label, unit = fields.get("label") or fields.get("name"), fields.get("unit") or ""
        columns.append(
            Column(
                label or f"{name}:{position}",
                values,
                unit=known_unit(unit) or unit or None,
                stated_type=fields.get("type"),
                group=(stream_type,),
                variable=name,
                named=bool(label),
            )
        )
    judge_by_description(columns)
    if (role_by_name(stream_type, None) or role_by_name(name, None)) not in SIGNALS:
        for column in columns:  # another program's labels and clocks are not ours
            column.role = column.role if column.role in SIGNALS else "other"
    return columns


def likeliest_emg(columns: list[Column]) -> list[Column]:
    """For a stream in which nothing is EMG on the strongest evidence: the least unlikely."""
    named = [column for column in columns if role_by_name(column.name, column.unit) == "emg"]
    unjudged = [c for c in columns if c.evidence in (Evidence.VALUES, Evidence.GROUP)]
    return named or unjudged or columns
