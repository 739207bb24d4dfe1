"""The batches of episodes, for training and for evaluation."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from emgzoo.data.augment import Augment
from emgzoo.data.batches import Batch, EvaluationBatches, TrainingBatches
from emgzoo.data.cuda_graphs import CUDAGraphs
from emgzoo.data.episodes.rhythm import with_cuts, with_holds
from emgzoo.data.episodes.settings import Episodes
from emgzoo.data.frames import FrameTable
from emgzoo.data.tensors import TensorScaler, send
from emgzoo.data.thinning import spread_evenly
from emgzoo.data.windows import Windows
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError
from emgzoo.recording.arrays import is_known, runs

_STAND_IN_REPETITIONS = 4
_STAND_IN_SECONDS = 8.0
_EVALUATION_SUPPORT = 1024
_EVALUATION_QUERIES = 2048


def repetitions_of(table: FrameTable, front_end: FrontEnd, rows: np.ndarray) -> np.ndarray:
    """Where none are marked, stretches of a few seconds take turns to stand in for them."""
    marked = table.repetition[rows]
    if len(np.unique(marked)) > 1:
        return marked
    stretch = min(front_end.rows(_STAND_IN_SECONDS), len(rows) // _STAND_IN_REPETITIONS)
    return np.arange(len(rows)) // max(stretch, 1) % _STAND_IN_REPETITIONS


def _scaled(shown: int, front_end: FrontEnd, windows: Tensor) -> Tensor:
    """Scaled as `finetune` would scale them: by the support alone, which is the first `shown`."""
    with torch.inference_mode():  # in which these many small operators are called faster
        recent = windows[:shown, -front_end.noise_frames :].flatten(0, 1)
        scaler = TensorScaler.fit(recent, front_end)
    return scaler(windows)


def _episode(scaled: Tensor, shown: int) -> Batch:
    support, query = scaled.tensor_split([shown])
    return {"support": {"windows": support}, "query": {"windows": query}}


def _in_order(windows: Tensor, channels: np.ndarray) -> Tensor:
    """A CPU does this five times as fast as `windows[:, :, channels]`."""
    frames = windows.flatten(0, 1).index_select(1, send(channels, windows.device))
    return frames.unflatten(0, windows.shape[:2])


def _trials(repetitions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run of one repetition: its label, its length, and its place among that label's runs.

    The nth trial of each repetition is the same movement.
    """
    starts, stops = np.array(runs(repetitions)).T
    labels, nth = repetitions[starts], np.zeros(len(starts), np.int64)
    for label in np.unique(labels):
        nth[labels == label] = np.arange((labels == label).sum())
    return labels, stops - starts, nth


def _standardised(angles: Tensor) -> Tensor:
    """So that every person counts alike, whatever their range of motion."""
    angles = angles - angles.flatten(0, -2).nanmean(dim=0)
    spread = angles.square().flatten(0, -2).nanmean(dim=0).sqrt()
    return angles / spread.maximum(0.2 * spread.mean() + 1e-6)


class EpisodeBatches(TrainingBatches):
    """One episode in each batch."""

    def __init__(self, windows: Windows, seed: int, episodes: Episodes) -> None:
        super().__init__(windows, episodes.support + episodes.queries, Augment(), seed)
        self.episodes, self.front_end, table = episodes, windows.front_end, windows.table
        self._trials = {
            subject: _trials(repetitions_of(table, self.front_end, rows))
            for subject in np.unique(table.subjects)
            if len(rows := table.rows_of_subject(subject)) > 3
        }
        self._subjects, self._graphs = list(self._trials), CUDAGraphs()
        if not self._subjects:
            raise EmgzooError("no subject has enough windows for an episode; give more data")

    def __len__(self) -> int:
        return max(1, len(self.table) // self.size)

    def _draw_rows(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        plan, subject = self.episodes, self._subjects[random.integers(len(self._subjects))]
        rows, (labels, lengths, nth) = self.table.rows_of_subject(subject), self._trials[subject]
        chosen = plan.choose_repetitions(labels, random)
        count = nth[chosen].max() + 1
        movements = random.permutation(count)[: max(1, round(plan.trial_share * count))]
        kept = (nth == movements[:, None]).any(axis=0)
        if not (kept & ~chosen).any():
            kept[:] = True
        support, query = (rows[np.repeat(side & kept, lengths)] for side in (chosen, ~chosen))
        support = spread_evenly(support, plan.support, random.random(plan.support))
        return support, query[random.integers(len(query), size=plan.queries)]

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        random = np.random.default_rng([self.seed, *key, 2])
        return self._batch(*self._draw_rows(random), random)

    def _batch(
        self,
        support: np.ndarray,
        query: np.ndarray,
        random: np.random.Generator,
        query_order: np.ndarray | None = None,
        gestures: Classes | None = None,
    ) -> Batch:
        """`gestures` are the episode's own, in place of the pipeline's."""
        source, table, plan, front_end = self.windows, self.table, self.episodes, self.front_end
        ends, augment = np.concatenate([support, query]), Augment.of(plan.augment)
        stretch = np.full(len(ends), np.exp(plan.warp * random.standard_normal()))
        stretch[len(support) :] *= np.exp(augment.warp * random.standard_normal(len(query)))
        channels = plan.channels(table.frames.shape[1], random)
        rows, asked = source.rows(ends, stretch), slice(len(support), None)
        if plan.hold_share:
            rows[asked] = with_holds(table, rows[asked], plan.hold_share, front_end.step, random)
        if plan.cut_share:
            rows[asked] = with_cuts(rows[asked], plan.cut_share, front_end.step, random)
        windows, device = source.take(rows), source.device
        if query_order is not None:
            windows[asked] = _in_order(windows[asked], query_order)
        logs = plan.gain * random.standard_normal((len(channels), 1), np.float32)
        windows = _in_order(windows, channels)
        if plan.gain:
            windows *= send(np.exp(logs * front_end.amplitude_mask), device)
        windows = plan.on_other_equipment(windows, source.amplitude_mask, random)
        windows[asked] = augment.apply(windows[asked], front_end, random)
        scale = partial(_scaled, len(support), front_end)
        replayed = self._graphs.replay(scale, windows, len(support))
        batch = _episode(scale(windows) if replayed is None else replayed.clone(), len(support))
        lag = round(plan.lag / front_end.step * random.standard_normal()) if plan.lag else 0
        for name, target in source.pipeline.targets.items():
            late = lag
            if gestures and name == "gesture":  # which must stay the labels that chose the rows
                target, late = gestures, front_end.delay_frames
            values = source.target(name, target, rows, late)
            values = _standardised(values) if name == "angles" else values
            batch["support"][name], batch["query"][name] = values.tensor_split([len(support)])
            # Found here, since finding them on a GPU would make the training step wait for it.
            shown = table.targets[name][table.shifted(support, late - front_end.delay_frames)]
            batch["support"][f"{name}_rows"] = send(np.flatnonzero(is_known(shown)), device)
            if isinstance(target, Classes):
                batch["support"][f"{name}_ids"] = send(target.ids, device)
        return batch


class WithEpisodes(TrainingBatches):
    """For a network: ordinary windows of all subjects, and an episode beside them."""

    def __init__(self, windows: TrainingBatches, episodes: TrainingBatches, plan: Episodes) -> None:
        self._parts, self._size = (windows, episodes), windows.size + plan.support + plan.queries
        self.sources = [*windows.sources, *episodes.sources]

    def __len__(self) -> int:
        return max(1, len(self._parts[0].table) // self._size)

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        return self._parts[0][key] | self._parts[1][key]


class CalibratedEvaluationBatches(EvaluationBatches):
    """For a model that must be calibrated: each subject's windows, with a support to go by.

    The support is from that subject's training windows. A subject who has none gives their first
    repetition, which is then not scored.
    """

    def __init__(self, windows: Windows, training: Windows) -> None:
        super().__init__(windows, _EVALUATION_QUERIES)
        self.sources, table = [windows, training], windows.table
        self._plan: list[tuple[Windows, np.ndarray, np.ndarray]] = []
        for subject in np.unique(table.subjects):
            rows = table.rows_of_subject(subject)
            source, support = training, training.table.rows_of_subject(subject)
            if len(rows) and not len(support):
                labels = table.repetition[rows]
                first = labels == labels.min()
                if first.all():
                    first = np.arange(len(rows)) < len(rows) // _STAND_IN_REPETITIONS + 1
                source, support, rows = windows, rows[first], rows[~first]
            support = spread_evenly(support, _EVALUATION_SUPPORT)
            for start in range(0, len(rows), self.size):
                self._plan.append((source, support, rows[start : start + self.size]))

    def __len__(self) -> int:
        return len(self._plan)

    def batch(self, number: int) -> Batch:
        source, support, ends = self._plan[number]
        shown, asked = source.rows(support), self.windows.rows(ends)
        windows = torch.cat([source.take(shown), self.windows.take(asked)])
        batch = _episode(_scaled(len(shown), source.front_end, windows), len(shown))
        batch["support"] |= source.targets(shown)
        batch["query"] |= self.windows.targets(asked)
        return batch | {"rows": send(ends, source.device)}
