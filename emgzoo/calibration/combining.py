"""Add pairs of gestures to a calibration that has each of them only alone."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import torch

from emgzoo.adaptation.memory import Memory
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, first_few, unknown, warn_user
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.superposition import draw_chances, plain_log_gains, superposed
from emgzoo.recording.naming import gesture_id

Pair = str | Sequence[str | int]  # "flexion+fist", ("flexion", "fist") or (1, 7)
_DESCRIBING_FRAMES = 128  # of each gesture, from which its gains are judged
_MOST_VALUES = 2**22  # of one pair
_WINDOWS_IN_A_RUN = 4


def _positions(pair: Pair, gestures: Classes) -> list[int]:
    parts = pair.split("+") if isinstance(pair, str) else pair
    if not isinstance(parts, Sequence | np.ndarray) or len(parts) != 2:
        raise EmgzooError(
            f"combine has {pair!r}, which is not a pair; give a list of pairs, such as "
            "[('flexion', 'fist')], or --combine flexion+fist"
        )
    names = {position: gestures.names[position] for position in gestures.singles}
    by_id = {str(gestures.ids[position]): position for position in names}
    found = []
    for part in parts:
        by_name = gesture_id(part, names) if isinstance(part, str) else None
        if (position := by_id.get(str(part)) if by_name is None else by_name) is None:
            raise unknown("gesture to combine", part, names.values())
        found.append(position)
    if found[0] == found[1]:
        raise EmgzooError(f"combine pairs {names[found[0]]} with itself; give two gestures")
    return found


def _new_pairs(combine: Iterable[Pair], gestures: Classes) -> list[list[int]]:
    """Each once, and without those that were recorded."""
    pairs: dict[frozenset[int], list[int]] = {}
    for pair in [combine] if isinstance(combine, str) else combine:
        positions = _positions(pair, gestures)
        pairs.setdefault(frozenset(positions), positions)
    recorded = [p for p, parts in gestures.motions.items() if pairs.pop(frozenset(parts), None)]
    if recorded:
        names = first_few([gestures.names[position] for position in recorded])
        warn_user(f"combine has no effect on {names}, since the recordings have such a gesture")
    return list(pairs.values())


def _runs(rows: np.ndarray, count: int, length: int, random: np.random.Generator) -> np.ndarray:
    """`count` runs of `length` of these rows, end to end, from all over them."""
    firsts = (random.permutation(count) + 0.5) * max(len(rows) - length + 1, 1) // count
    return rows.take(firsts.astype(int)[:, None] + np.arange(length), mode="wrap").ravel()


@torch.no_grad()
def with_pairs(
    model: Decoder | None, memory: Memory, pipeline: Pipeline, combine: Iterable[Pair], seed: int
) -> tuple[Memory, Pipeline]:
    """Each pair gets as much simulated signal as a typical gesture has, and the next free id.

    Without a `model`, nothing pretrained says how the two add up.
    """
    if (gestures := pipeline.gestures) is None:
        raise EmgzooError("combine needs a model and recordings of gestures; drop it")
    front_end, random = pipeline.front_end, np.random.default_rng(seed)
    memory = memory.settled(front_end) if front_end.reads_one_frame else memory
    if not (pairs := _new_pairs(combine, gestures)):
        return memory, pipeline
    labels = gestures.encode(memory.targets["gesture"])
    alone = [p for p in np.unique(labels[labels >= 0]) if p not in gestures.pairs]
    rows = {position: np.flatnonzero(labels == position) for position in alone}
    if missing := [gestures.names[p] for pair in pairs for p in pair if p not in rows]:
        raise EmgzooError(f"{missing[0]} is too short to combine; record a few seconds of it")
    length = 1 if front_end.reads_one_frame else _WINDOWS_IN_A_RUN * front_end.frames
    typical = np.median([len(rows[position]) for pair in pairs for position in pair])
    count = max(2, int(min(typical, _MOST_VALUES // memory.frames[0].size) // length))
    chances = draw_chances(len(pairs), count, torch.Generator().manual_seed(seed))
    gains = plain_log_gains(chances)
    if model is not None:
        described = np.array([_runs(rows[p], _DESCRIBING_FRAMES, 1, random) for p in alone])
        singles = torch.tensor(memory.frames[described]).to(next(model.parameters()))
        places = torch.tensor([list(map(alone.index, pair)) for pair in pairs], device=model.device)
        gains = model.log_gains(singles, places, chances.to(singles)).float().cpu()
    ids, names = list(gestures.ids), list(gestures.names)
    for pair, own in zip(pairs, gains.repeat_interleave(length, dim=2), strict=True):
        both = memory.frames[np.array([_runs(rows[p], count, length, random) for p in pair])]
        frames = superposed(torch.tensor(both)[None], own[None], front_end)[0].numpy()
        ids.append(max(ids) + 1)
        names.append("+".join(gestures.names[position] for position in pair))
        simulated = Memory.unlabelled(frames, pipeline)
        simulated.targets["gesture"][:] = ids[-1]
        if length > 1:
            simulated = replace(simulated, stretch=np.arange(len(frames)) // length)
        memory = memory.joined(simulated)
    return memory, replace(pipeline, targets=pipeline.targets | {"gesture": Classes(ids, names)})
