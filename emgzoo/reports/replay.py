"""The measured hand beside the decoded one, over the stretches whose traces a report shows."""

import json
import re
from collections.abc import Iterator
from importlib.resources import files

import numpy as np

from emgzoo.errors import first_few
from emgzoo.hand.figure import Figure, bending_sign, parts_of_joints, rest_and_reach
from emgzoo.recording.arrays import POSTURE_UNIT, is_known, truth_of
from emgzoo.reports.page import paragraph
from emgzoo.reports.results import Result

_LEAST_REACH = 0.25  # of the farthest joint's, or a still joint's noise would be a whole movement
_SCRIPTS = ("hand/static/skeleton.js", "hand/static/hand.js", "reports/replay.js")


def _script() -> str:
    """As one module, since the page cannot import from files."""
    joined = "".join((files("emgzoo") / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    return re.sub(r"^import .*\n", "", joined, flags=re.MULTILINE)


def _figure(angles: np.ndarray, scale: list | None, unit: str | None, moved: list) -> Figure:
    rest, reach = np.array(scale or rest_and_reach(angles))
    least = reach.max() * (1 if unit == POSTURE_UNIT else _LEAST_REACH)  # postures have one scale
    sign = bending_sign(rest, np.nanmax(angles), unit)
    return Figure(rest, sign * np.maximum(reach, least or 1), moved)


def _poses(figure: Figure, angles: np.ndarray) -> list:
    """The share of each part in each frame, or None where the angles are unknown."""
    poses = (figure.pose(row) if np.isfinite(row).all() else None for row in angles)
    return [pose and list(pose.values()) for pose in poses]


def replay(result: Result) -> Iterator[str]:
    """Nothing if no joint is a part of the hand."""
    trace = result.traces["angles"]
    true, predicted = (np.array(trace[side], float) for side in ("true", "predicted"))
    moved = parts_of_joints(trace["names"])
    if not any(moved) or not (is_known(true) & is_known(predicted)).any():
        return
    has_one_scale = "rmse" in result.scores
    scale = trace.get("rest_and_reach") if has_one_scale else None
    measured = _figure(true, scale, trace["unit"], moved)
    decoded = measured if has_one_scale else _figure(predicted, None, None, moved)
    frames = {  # only numbers and our own words, so nothing in it can end the script
        "parts": list(dict.fromkeys(part for parts in moved for part in parts)),
        "time": np.round(trace["time"], 3).tolist(),
        "poses": [_poses(measured, true), _poses(decoded, predicted)],
    }
    titles = truth_of(trace["unit"]).capitalize(), "Decoded"
    hands = "".join(
        f'<figure><figcaption>{title}</figcaption><div class="hand" role="img" '
        f'aria-label="{title}: the hand from the sides of its palm and its thumb"></div></figure>'
        for title in titles
    )
    scales = "Both hands have the same scale" if has_one_scale else "Each hand has its own scale"
    caption = (
        "Each joint bends by its share of the range in the test, so these are not true angles. "
        f"A {'lower' if measured.reach[0] < 0 else 'higher'} value is more bent. {scales}. "
        "The time is that of the traces."
    )
    if renamed := [
        f"{name} moves {' and '.join(parts).replace('_', ' ') or 'nothing'}"
        for name, parts in zip(trace["names"], moved, strict=True)
        if not (parts and parts[0].startswith(name))
    ]:
        caption += f" In the drawing, {first_few(renamed, 24)}."
    yield (
        f'<div id="replay" hidden>{hands}<div class="controls"><button>Play</button>'
        '<input type="range" value="0" aria-label="Time" autocomplete="off"><span></span></div>'
        f'{paragraph(caption, "quiet")}</div><script type="module">{_script()}'
        f"replay({json.dumps(frames, separators=(',', ':'))});</script>"
    )
