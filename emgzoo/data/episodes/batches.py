"""The batches of episodes, for training and for evaluation."""

import numpy as np
import torch

from emgzoo.data.augment import Augment
from emgzoo.data.batches import (
    Batch,
    EvaluationBatches,
    TrainingBatches,
    gather_targets,
    gather_windows,
)
from emgzoo.data.episodes.rhythm import with_cuts, with_holds
from emgzoo.data.episodes.settings import Episodes
from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.scaling import Scaler
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError
from emgzoo.recording.arrays import is_known

_STAND_IN_REPETITIONS = 4
_STAND_IN_SECONDS = 8.0
_EVALUATION_SUPPORT = 1024
_EVALUATION_QUERIES = 2048


def repetitions_of(table: FrameTable, pipeline: Pipeline, rows: np.ndarray) -> np.ndarray:
    """Where none are marked, stretches of a few seconds take turns to stand in for them."""
    marked = table.repetition[rows]
    if len(np.unique(marked)) > 1:
        return marked
    stretch = min(pipeline.front_end.rows(_STAND_IN_SECONDS), len(rows) // _STAND_IN_REPETITIONS)
    return np.arange(len(rows)) // max(stretch, 1) % _STAND_IN_REPETITIONS


def _episode(support: np.ndarray, query: np.ndarray, pipeline: Pipeline) -> Batch:
    """Both sets of windows scaled as `finetune` would scale them: by the support alone."""
    recent = support[:, -pipeline.front_end.noise_frames :]
    scaler = Scaler.fit(recent.reshape(-1, *recent.shape[2:]), pipeline.front_end)
    sides = {"support": support, "query": query}
    return {side: {"windows": torch.from_numpy(scaler(x))} for side, x in sides.items()}


class EpisodeBatches(TrainingBatches):
    """One episode in each batch."""

    def __init__(
        self, table: FrameTable, pipeline: Pipeline, seed: int, episodes: Episodes
    ) -> None:
        super().__init__(table, pipeline, episodes.support + episodes.queries, Augment(), seed)
        self.episodes = episodes
        self._subjects = [s for s in np.unique(table.subjects) if len(table.rows_of_subject(s)) > 3]
        if not self._subjects:
            raise EmgzooError("no subject has enough windows for an episode; give more data")

    def __len__(self) -> int:
        return max(1, len(self.table) // self.size)

    def _draw_rows(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        plan = self.episodes
        rows = self.table.rows_of_subject(random.choice(self._subjects))
        labels = repetitions_of(self.table, self.pipeline, rows)
        order, chosen = plan.choose_repetitions(labels, random)
        # One run of a repetition label is one trial. The nth trial of each is the same movement.
        starts = np.r_[True, labels[1:] != labels[:-1]]
        nth = np.zeros(len(rows), np.int64)
        for label in order:
            nth[labels == label] = np.cumsum(starts[labels == label]) - 1
        count = nth[chosen].max() + 1
        kept = np.isin(nth, random.permutation(count)[: max(1, round(plan.trial_share * count))])
        if not (kept & ~chosen).any():
            kept[:] = True
        support = spread_evenly(rows[chosen & kept], plan.support, random.random(plan.support))
        return support, random.choice(rows[~chosen & kept], plan.queries)

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        random = np.random.default_rng([self.seed, *key, 2])
        return self._batch(*self._draw_rows(random), random)

    def _batch(
        self,
        support: np.ndarray,
        query: np.ndarray,
        random: np.random.Generator,
        query_order: np.ndarray | None = None,
    ) -> Batch:
        table, plan, front_end = self.table, self.episodes, self.pipeline.front_end
        ends = np.r_[support, query]
        stretch = np.full(len(ends), np.exp(plan.warp * random.standard_normal()))
        stretch[len(support) :] *= np.exp(plan.augment.warp * random.standard_normal(len(query)))
        channels = plan.channels(table.frames.shape[1], random)
        rows, asked = table.window_rows(ends, front_end.frames, stretch), slice(len(support), None)
        if plan.hold_share and "angles" in table.targets:
            rows[asked] = with_holds(table, rows[asked], plan.hold_share, front_end.step, random)
        if plan.cut_share:
            rows[asked] = with_cuts(rows[asked], plan.cut_share, front_end.step, random)
        windows = table.frames.take(rows, axis=0)
        if query_order is not None:
            windows[len(support) :] = windows[len(support) :, :, query_order]
        logs = plan.gain * random.standard_normal((len(channels), 1), np.float32)
        windows = windows.take(channels, axis=2) * np.exp(logs * front_end.amplitude_mask)
        windows = plan.on_another_device(windows, front_end.amplitude_mask, random)
        queries = plan.augment.amplify(windows[len(support) :], front_end, random)
        batch = _episode(windows[: len(support)], queries, self.pipeline)
        if plan.lag:
            segments = table.segment_of(ends)
            ends = ends + round(plan.lag / front_end.step * random.standard_normal())
            ends = np.clip(ends, table.starts[segments], table.starts[segments + 1] - 1)
        for name, values in gather_targets(table, self.pipeline, ends).items():
            if name == "angles":  # every person counts alike, whatever their range of motion
                centre = values.nanmean(dim=0)
                spread = (values - centre).square().nanmean(dim=0).sqrt()
                values = (values - centre) / spread.clamp(min=0.2 * spread.mean().item() + 1e-6)
            batch["support"][name], batch["query"][name] = values.split([len(support), len(query)])
            # Found here, since finding them on a GPU would make the training step wait for it.
            labels = table.targets[name][ends[: len(support)] - front_end.delay_frames]
            batch["support"][f"{name}_rows"] = torch.from_numpy(np.flatnonzero(is_known(labels)))
            if isinstance(target := self.pipeline.targets[name], Classes):
                batch["support"][f"{name}_ids"] = torch.tensor(target.ids)
        return batch


class WithEpisodes(TrainingBatches):
    """For a network: ordinary windows of all subjects, and an episode beside them."""

    def __init__(self, windows: TrainingBatches, episodes: TrainingBatches, plan: Episodes) -> None:
        self._parts, self._size = (windows, episodes), windows.size + plan.support + plan.queries

    def __len__(self) -> int:
        return max(1, len(self._parts[0].table) // self._size)

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        return self._parts[0][key] | self._parts[1][key]


class CalibratedEvaluationBatches(EvaluationBatches):
    """For a model that must be calibrated: each subject's windows, with a support to go by.

    The support is from that subject's training windows. A subject who has none gives their first
    repetition, which is then not scored.
    """

    def __init__(self, table: FrameTable, pipeline: Pipeline, training: FrameTable) -> None:
        super().__init__(table, pipeline, _EVALUATION_QUERIES)
        self._plan: list[tuple[FrameTable, np.ndarray, np.ndarray]] = []
        for subject in np.unique(table.subjects):
            rows = table.rows_of_subject(subject)
            source, support = training, training.rows_of_subject(subject)
            if len(rows) and not len(support):
                labels = table.repetition[rows]
                first = labels == labels.min()
                if first.all():
                    first = np.arange(len(rows)) < len(rows) // _STAND_IN_REPETITIONS + 1
                source, support, rows = table, rows[first], rows[~first]
            support = spread_evenly(support, _EVALUATION_SUPPORT)
            for start in range(0, len(rows), self.size):
                self._plan.append((source, support, rows[start : start + self.size]))

    def __len__(self) -> int:
        return len(self._plan)

    def batch(self, number: int) -> Batch:
        source, support, rows = self._plan[number]
        batch = _episode(
            gather_windows(source, self.pipeline, support),
            gather_windows(self.table, self.pipeline, rows),
            self.pipeline,
        )
        batch["support"] |= gather_targets(source, self.pipeline, support)
        batch["query"] |= gather_targets(self.table, self.pipeline, rows)
        return batch | {"rows": torch.tensor(rows)}
