"""A memory of many people, for a model that works before it has met its wearer.

It holds only averages over a second or more, and so no recorded sample.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgzoo.adaptation.memory import Memory
from emgzoo.adaptation.placements import Placement, candidates
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.channels import levels, to_logs, typical_values
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError
from emgzoo.recording.naming import unit_ratio

_AVERAGES = 3  # of each gesture in each session
_AVERAGED_SECONDS = 1.2
_ALIGNING_ROUNDS = 5
_WIDER_PRIOR = 0.8  # strangers' armbands vary more than one person's from day to day


def _sessions(table: FrameTable, pipeline: Pipeline, classes: Classes) -> list[np.ndarray]:
    """(gestures, averages, channels, features) for each session that has all the gestures."""
    front_end, ours, equipment = pipeline.front_end, pipeline.equipment, table.header["equipment"]
    ratio = unit_ratio(equipment["unit"], ours.unit)
    if ratio is None or (equipment["channels"], equipment["kind"]) != (ours.channels, ours.kind):
        return []
    by_name = {name: int(label) for label, name in table.header["gesture_names"].items()}
    ids = [by_name.get(name, -2) for name in classes.names] if by_name else classes.ids
    rows = table.settled(table.window_ends, front_end.warm_up_frames)
    keys = np.char.add(np.char.add(table.subjects, "/"), table.header["sessions"])
    session, reach = keys[table.segment_of(rows)], front_end.rows(_AVERAGED_SECONDS / 2)
    found = []
    for own in (rows[session == key] for key in np.unique(keys)):
        groups = [own[table.targets["gesture"][own] == label] for label in ids]
        if min(map(len, groups)) >= _AVERAGES:
            parts = [part for group in groups for part in np.array_split(group, _AVERAGES)]
            middles = [
                part[max(0, len(part) // 2 - reach) : len(part) // 2 + reach] for part in parts
            ]
            means = np.array([table.frames[middle].mean(axis=0) for middle in middles])
            found.append(
                means.reshape(len(ids), _AVERAGES, *means.shape[1:])
                * ratio**front_end.amplitude_mask
            )
    return found


def population_memory(tables: Sequence[FrameTable], pipeline: Pipeline) -> Memory:
    """Every session of the model's own device, with its armband turned to the commonest place."""
    is_usable = len(pipeline.targets) == 1 and pipeline.front_end.reads_one_frame
    classes = pipeline.gestures if is_usable else None
    sessions = (
        [s for table in tables for s in _sessions(table, pipeline, classes)] if classes else []
    )
    if not classes or not sessions:
        raise EmgzooError(
            "population needs gesture as the only target, windows of one frame, and a session "
            "with every gesture; change the recipe, or drop it"
        )
    level = levels(np.array(sessions), pipeline.front_end)
    patterns = to_logs(level, typical_values(level.reshape(-1, level.shape[-1], 1))).mean(axis=2)
    patterns -= patterns.mean(axis=1, keepdims=True)
    patterns -= patterns.mean(axis=2, keepdims=True)
    possible = np.unique(
        [placement.order for placement in candidates(Placement.unmoved(pipeline.equipment))], axis=0
    )
    turned, typical = patterns[:, :, possible].transpose(0, 2, 1, 3), patterns.mean(axis=0)
    for _ in range(_ALIGNING_ROUNDS):
        best = np.square(turned - typical).sum(axis=(2, 3)).argmin(axis=1)
        typical = turned[np.arange(len(best)), best].mean(axis=0)
    frames = np.array([own[:, :, possible[b]] for own, b in zip(sessions, best, strict=True)], "f4")
    gesture = np.tile(np.repeat(classes.ids, _AVERAGES), len(frames))
    memory = Memory(
        frames.reshape(-1, *frames.shape[3:]), np.zeros_like(gesture), {"gesture": gesture}
    )
    return memory.bounded(pipeline.front_end)


def as_strangers_wear_it(memory: Memory, pipeline: Pipeline) -> Memory:
    """Each frame under a placement drawn from the prior, since the next wearer's is unknown."""
    placements = candidates(Placement.unmoved(pipeline.equipment))
    odds = np.exp([placement.log_prior / _WIDER_PRIOR for placement in placements])
    drawn = np.random.default_rng(0).choice(len(odds), len(memory), p=odds / odds.sum())
    mixings = np.array([placement.mixing for placement in placements], np.float32)
    return replace(memory, frames=mixings[drawn] @ memory.frames)
