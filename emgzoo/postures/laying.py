"""Recordings whose angles are what their prompts asked for."""

import copy
from collections.abc import Sequence

import numpy as np

from emgzoo.errors import EmgzooError, first_few, warn_user
from emgzoo.postures.table import ACTIVE_SECONDS, REST, TIMES, UNIT, Postures
from emgzoo.postures.timing import active_spans, prompts_of
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.naming import Naming, conformed, gestures_correspond, rest_id

_EDGE_SHARE = 0.35  # of a movement, which its rise takes, and its fall


def trace_times(seconds: np.ndarray, onset: float, offset: float) -> np.ndarray:
    """Where on a trace each moment lies. A long movement has a long hold, not a slow rise."""
    edge = _EDGE_SHARE * min(offset - onset, ACTIVE_SECONDS)
    usual_edge = _EDGE_SHARE * ACTIVE_SECONDS
    moments = [onset + TIMES[0], onset, onset + edge, offset - edge, offset]
    places = [TIMES[0], 0, usual_edge, ACTIVE_SECONDS - usual_edge, ACTIVE_SECONDS]
    return np.interp(seconds, [*moments, offset + TIMES[-1] - ACTIVE_SECONDS], [*places, TIMES[-1]])


def _in_table_ids(recording: Recording, postures: Postures) -> Recording:
    """Words are matched to the table's names; bare ids are taken as they are."""
    if recording.gesture is None:
        return copy.copy(recording)
    words = {i: name for i, name in (recording.gesture_names or {}).items() if name != str(i)}
    names = {i: name for i, name in postures.names.items() if name != str(i)}
    matched = copy.copy(recording)
    if words and names:
        names[REST] = "rest"
        if not gestures_correspond(words, names):
            raise EmgzooError(
                f"{recording.source}: its prompts ({first_few(list(words.values()))}) are not "
                f"those of the postures ({first_few(list(names.values()))}); rename them, or give "
                "a table of your own"
            )
        matched = conformed(recording, Naming(gesture_names=names), new_gestures=True)
    elif rest_id(words) != REST:
        raise EmgzooError(f"{recording.source}: rest must have id 0; name the table's postures")
    assert matched.gesture is not None
    if others := sorted(
        set(np.unique(matched.gesture).tolist()) - {NO_LABEL, REST, *postures.traces}
    ):
        strangers = first_few([(matched.gesture_names or {}).get(i, i) for i in others])
        raise EmgzooError(
            f"{recording.source}: the postures have none for its prompt {strangers}; they cover "
            f"{first_few(list(postures.traces), 12)}. Give a table of your own, or leave such "
            "prompts out with --unlabelled"
        )
    return matched


def with_postures(recordings: Sequence[Recording], postures: Postures) -> list[Recording]:
    """Copies with the table's traces as their angles. They must all be of one person."""
    for recording in recordings:
        if recording.angles is not None and recording.angle_unit != UNIT:
            warn_user(f"{recording.source}: its own angles are not used, since postures are given")
            break
    laid = [_in_table_ids(recording, postures) for recording in recordings]
    for recording in laid:
        recording.angles = np.tile(postures.rest.astype(np.float32), (len(recording), 1))
        recording.joint_names, recording.angle_unit = tuple(postures.joints), UNIT
    prompts = prompts_of(laid)
    for prompt, span in zip(prompts, active_spans(laid, prompts) if prompts else (), strict=True):
        recording, rows = laid[prompt.recording], prompt.rows
        assert recording.angles is not None
        times = trace_times(np.arange(rows.start, rows.stop) / recording.rate, *span)
        columns = [np.interp(times, TIMES, joint) for joint in postures.traces[prompt.gesture].T]
        recording.angles[rows] = np.stack(columns, axis=1)
    for recording in laid:
        assert recording.angles is not None
        unknown = slice(None) if recording.gesture is None else recording.gesture == NO_LABEL
        recording.angles[unknown] = np.nan
    return laid


def require_prompts(recordings: Sequence[Recording]) -> None:
    if not any(r.gesture is not None and (r.gesture > REST).any() for r in recordings):
        raise EmgzooError(
            f"{recordings[0].source}: has no prompts to lay postures over; give them as its "
            "gesture, with 0 for rest (--gesture names the column)"
        )
