"""Which panels the plot of a Recording or of a Prediction has. Both import this file."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emgzoo.plots.traces import Line, Panel, panels_figure
from emgzoo.recording.arrays import (
    CLASS_TARGETS,
    CONTINUOUS_TARGETS,
    DESCRIBED_BY,
    column_names,
    truth_of,
)

_MOST_CHANNELS = 16


def _titled(title: str, described: Any, array: str) -> str:
    unit = getattr(described, DESCRIBED_BY[array][1])
    return f"{title} ({unit})" if unit else title


def _class_panel(target: str, lines: list[Line], names: dict[int, str] | None) -> Panel:
    return Panel(target.replace("_", " "), lines, (names or {}) if target == "gesture" else {})


def recording_figure(recording: Any) -> Figure:
    time, panels = np.arange(len(recording)) / recording.rate, []
    for array in ("emg", *CONTINUOUS_TARGETS):
        if (values := getattr(recording, array)) is None:
            continue
        step = -(-values.shape[1] // _MOST_CHANNELS)
        title = _titled("EMG" if array == "emg" else array, recording, array)
        title += f", one column in {step}" * (step > 1)
        columns = zip(column_names(recording, array), values.T, strict=True)
        lines = [Line(name, time, column) for name, column in columns][::step]
        panels.append(Panel(title, lines, stacked=True))
    for target in CLASS_TARGETS:
        if (labels := getattr(recording, target)) is not None:
            panels.append(_class_panel(target, [Line("", time, labels)], recording.gesture_names))
    return panels_figure(panels, title=recording.source)


def prediction_figure(prediction: Any, recording: Any) -> Figure:
    def lines(target: str, column: Any) -> list[Line]:
        predicted, measured = getattr(prediction, target), getattr(recording, target, None)
        drawn = [Line("predicted", prediction.time, predicted[column])]
        if recording and measured is not None and measured.shape[1:] == predicted.shape[1:]:
            time = np.arange(len(recording)) / recording.rate
            drawn.insert(0, Line(truth_of(recording.angle_unit), time, measured[column]))
        return drawn

    panels = [
        Panel(_titled(name, prediction, target), lines(target, np.s_[:, column]))
        for target in CONTINUOUS_TARGETS
        if getattr(prediction, target) is not None
        for column, name in enumerate(column_names(prediction, target))
    ]
    names = (getattr(recording, "gesture_names", None) or {}) | (prediction.gesture_names or {})
    for target in CLASS_TARGETS:
        if getattr(prediction, target) is not None:
            panels.append(_class_panel(target, lines(target, np.s_[:]), names))
    if prediction.confidence is not None:
        panels.append(Panel("confidence", lines("confidence", np.s_[:])))
    return panels_figure(panels)
