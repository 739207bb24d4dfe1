"""The frames that a calibrated model keeps of its sessions, so that it can be adapted later."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly, spread_over_classes
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL, is_known

_MOST_VALUES = 2**18
_MOST_FRAMES, _FEWEST_FRAMES = 16_384, 1024
_MOST_SINGLE_FRAMES = 4096  # where a window is one frame
_STRETCH_SECONDS = 12.0
_LEAST_KEPT = 0.1  # of a gesture's earlier frames, however few the new ones are
_OLDER_SHARE = 0.5  # of the room, which earlier sessions keep when a new one would fill it


@dataclass(frozen=True, eq=False)
class Memory:
    """Unscaled frames with their targets. Windows never reach from one stretch into another."""

    frames: np.ndarray  # (rows, channels, features)
    stretch: np.ndarray  # (rows,) ascending
    targets: dict[str, np.ndarray]

    @classmethod
    def of_table(cls, table: FrameTable, pipeline: Pipeline) -> "Memory":
        """All frames of the table, with each of the model's targets, known or not."""
        unknown = cls.unlabelled(table.frames, pipeline).targets
        targets = {name: table.targets.get(name, values) for name, values in unknown.items()}
        return cls(table.frames, table.segment_of(np.arange(len(table.frames))), targets)

    @classmethod
    def unlabelled(cls, frames: np.ndarray, pipeline: Pipeline) -> "Memory":
        rows = len(frames)
        targets = {
            name: np.full(rows, NO_LABEL)
            if name in CLASS_TARGETS
            else np.full((rows, len(target)), np.nan, "f4")
            for name, target in pipeline.targets.items()
        }
        return cls(frames, np.zeros(rows, np.int64), targets)

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: np.ndarray) -> "Memory":
        targets = {name: values[rows] for name, values in self.targets.items()}
        return Memory(self.frames[rows], self.stretch[rows], targets)

    @property
    def labelled(self) -> np.ndarray:
        return np.any([is_known(values) for values in self.targets.values()], axis=0)

    def ages(self) -> np.ndarray:
        """For each row, how many rows of its stretch come before it."""
        return np.arange(len(self)) - np.searchsorted(self.stretch, self.stretch)

    def settled(self, front_end: FrontEnd) -> "Memory":
        """Without the frames of each cold start, unless they are most of what there is."""
        later = self.ages() >= front_end.warm_up_frames
        return self[later] if 2 * later.sum() > len(self) else self

    def for_keeping(self, front_end: FrontEnd) -> "Memory":
        """Windows of several frames need their cold starts; single frames are better without."""
        return (self.settled(front_end) if front_end.reads_one_frame else self).bounded(front_end)

    def _room(self, front_end: FrontEnd) -> int:
        most = _MOST_SINGLE_FRAMES if front_end.reads_one_frame else _MOST_FRAMES
        fewest = max(_FEWEST_FRAMES, 4 * front_end.frames)
        return max(fewest, min(most, _MOST_VALUES // int(np.prod(self.frames.shape[1:]))))

    def bounded(self, front_end: FrontEnd, room: int | None = None) -> "Memory":
        """What is worth keeping, within a bound that does not grow with the data."""
        room = room or self._room(front_end)
        classes = self.targets.get("gesture", np.zeros(len(self), np.int64))
        if front_end.reads_one_frame:
            rows = np.flatnonzero(self.labelled)
            return self[spread_over_classes(rows, classes[rows], room) if len(rows) else rows]
        if len(self) <= room:
            return self
        # Runs of labelled frames, each with the frames that its first window reaches back to.
        lead, count = front_end.frames - 1, len(np.unique(classes))
        length = max(1, min(round(_STRETCH_SECONDS / front_end.step), room // (4 * count) - lead))
        rows = np.flatnonzero(self.labelled)
        firsts = spread_over_classes(rows, classes[rows], max(1, room // (lead + length)))
        wanted, kept = np.zeros(len(self), bool), np.zeros(len(self), bool)
        for first in firsts:
            wanted[first : first + length] = kept[max(0, first - lead) : first + length] = True
        part, rows = self[kept], np.flatnonzero(kept)
        for values in part.targets.values():
            values[~wanted[kept]] = NO_LABEL if values.ndim == 1 else np.nan
        cuts = np.r_[False, (np.diff(rows) > 1) | (np.diff(part.stretch) > 0)]
        return Memory(part.frames, np.cumsum(cuts), part.targets)

    def _outweighed_by(self, newer: "Memory") -> "Memory":
        """Thinned so that, of each gesture that `newer` has, half the frames are the new ones."""
        if "gesture" not in self.targets:
            return self
        ours, theirs, kept = self.targets["gesture"], newer.targets["gesture"], []
        for label in np.unique(ours):
            count = int(np.sum(theirs == label)) if label != NO_LABEL else 0
            rows = np.flatnonzero(ours == label)
            most = max(count, round(_LEAST_KEPT * len(rows)), 1)
            kept.append(spread_evenly(rows, most) if count else rows)
        return self[np.sort(np.concatenate(kept))]

    def followed_by(self, newer: "Memory", front_end: FrontEnd) -> "Memory":
        """Both within the bound. Once it is reached, each session thins those before it."""
        room = self._room(front_end)
        newer = newer.bounded(front_end, max(room - len(self), round(room * (1 - _OLDER_SHARE))))
        older = self._outweighed_by(newer) if front_end.reads_one_frame else self
        older = older.bounded(front_end, room - len(newer))
        return Memory(
            np.concatenate([older.frames, newer.frames]),
            np.r_[older.stretch, newer.stretch + older.stretch[-1] + 1],
            {n: np.concatenate([older.targets[n], newer.targets[n]]) for n in self.targets},
        )

    def with_dead_channels_filled(self, pipeline: Pipeline) -> "Memory":
        """As they will be in every window from now on."""
        if not pipeline.channels_off.any():
            return self
        frames = self.frames
        if (turn := pipeline.realignment) is not None:
            frames = turn.undone(frames, pipeline.front_end)
        return replace(self, frames=pipeline.realigned(frames))

    def table(self, pipeline: Pipeline) -> FrameTable:
        """For calibrating again. Its columns and gestures are named as the pipeline's are."""
        front_end, ages = pipeline.front_end, self.ages()
        due = np.flatnonzero(
            ((ages + 1) % front_end.hop_frames == 0) & (ages >= front_end.delay_frames)
        )
        ends = due[self.labelled[due - front_end.delay_frames]]
        starts = [*np.flatnonzero(ages == 0).tolist(), len(self)]
        header = {
            "targets": list(self.targets),
            "windows": len(ends),
            "starts": starts,
            "subjects": [""] * (len(starts) - 1),
            "equipment": asdict(pipeline.equipment),
            "gesture_names": pipeline.naming.gesture_names or {},
            "columns": {
                n: (t.names, getattr(t, "unit", None)) for n, t in pipeline.targets.items()
            },
            "settled": front_end.reads_one_frame,
        }
        arrays = {"frames": self.frames, "repetition": self.stretch, "window_ends": ends}
        return FrameTable(arrays | self.targets, header)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"frames": self.frames, "stretch": self.stretch} | self.targets

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], pipeline: Pipeline) -> "Memory":
        rows = len(arrays["frames"])
        shapes = {"frames": (rows, *pipeline.window_shape[1:]), "stretch": (rows,)}
        for name, target in pipeline.targets.items():
            shapes[name] = (rows,) if name in CLASS_TARGETS else (rows, len(target))
        whole = rows and {name: array.shape for name, array in arrays.items()} == shapes
        is_ascending = whole and (np.diff(arrays["stretch"]) >= 0).all()
        if not is_ascending or not np.isfinite(arrays["frames"]).all():
            raise ValueError("its memory does not match its front end")
        return cls(
            arrays["frames"], arrays["stretch"], {name: arrays[name] for name in pipeline.targets}
        )
