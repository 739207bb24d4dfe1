"""The DataModule for any files that `emgzoo.read` knows. Those of the datasets build on it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
from lightning import LightningDataModule, LightningModule
from torch.utils.data import DataLoader

from emgzoo.data.augment import Augment
from emgzoo.data.batches import EvaluationBatches, TrainingBatches
from emgzoo.data.cache.recordings import (
    CachedRecording,
    cached_recordings,
    prepare_source,
    source_key,
)
from emgzoo.data.cache.store import cache_folder, digest
from emgzoo.data.episodes import Episodes
from emgzoo.data.episodes.batches import CalibratedEvaluationBatches, EpisodeBatches, WithEpisodes
from emgzoo.data.episodes.gestures import GestureEpisodeBatches, PairEpisodeBatches
from emgzoo.data.frames import FrameTable
from emgzoo.data.inputs import as_inputs, common_place, sources_of
from emgzoo.data.loaders import Loaders, Stretches
from emgzoo.data.mix import Mix, Mixed
from emgzoo.data.segments import (
    Segment,
    cached_with_common_gesture_ids,
    coverage_of,
    natural,
    split_into_segments,
)
from emgzoo.data.split_frames import Framing
from emgzoo.data.splits import Split
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, first_few, printable, warn_user
from emgzoo.lightning_internals import epochs_done
from emgzoo.readers import Source
from emgzoo.recording import Recording
from emgzoo.recording.naming import Naming
from emgzoo.storage.ids import Ids

_EVALUATION_VALUES = 2**18


@runtime_checkable
class Consumer(Protocol):
    """What a DataModule needs to know of the model that it feeds."""

    front_end: FrontEnd
    pipeline: Pipeline | None
    learns_from_episodes: bool

    @property
    def target_names(self) -> tuple[str, ...]: ...

    def prepare_for(self, data: "RecordingsDataModule", stage: str) -> None: ...


class RecordingsDataModule(LightningDataModule):
    """Batches of windows for a Trainer, from files or Recordings, through the HDF5 cache.

    Args:
        root: A file, folder, archive or YAML manifest; a Recording; or a list of any of them.
        read: Options of `emgzoo.read`, for every file.
        subjects: Which subjects to use; all by default.
        movements: Which gesture ids to use, each with the rest around it; all by default.
        split: "repetition" (or "trial"), "time", "kfold", "subject" or "session". By default
            "repetition" where repetitions are marked, and otherwise "time".
        train: Repetitions, subjects or sessions to train on; by default all that are left.
        val: Those that pick the best epoch; by default the last one that is not tested.
        test: Those to test on.
        test_share: For "time", the share at the end of each movement that is tested.
        folds: For "kfold", into how many stretches each movement is cut.
        fold: Which of them is tested, from 0.
        batch_size: Windows in a batch, for each process.
        batches_per_epoch: Over all processes; by default one pass over the windows.
        stride: Seconds between training windows; by default the model's hop.
        augment: Random changes to training windows.
        episodes: Adds a rehearsal of calibration to each batch. `metakernel` always has one.
        num_workers: Processes that gather batches. On a CPU, 0 is fastest.
        worker_start: "fork", "spawn" or "forkserver"; by default the platform's own.
        cache: The cache's folder; by default $EMGZOO_CACHE, or ~/.cache/emgzoo.
        mix: Other datasets to draw training episodes from.

    Example:
        >>> people = [emgzoo.simulate(subject) for subject in range(3)]
        >>> data = emgzoo.data.RecordingsDataModule(people, split="subject", batch_size=32)
    """

    # The recipe parser makes a number of the text "010" wherever a type hint lets it: under `Any`,
    # and in a union whose `int` comes before its `str`.
    def __init__(
        self,
        root: str | Path | Sequence | Recording,
        read: dict | None = None,
        subjects: list[str | int] | None = None,
        movements: list[int] | None = None,
        split: str | None = None,
        train: list[str | int] | None = None,
        val: list[str | int] | None = None,
        test: list[str | int] | None = None,
        test_share: float = 0.3,
        folds: int = 5,
        fold: int = 0,
        batch_size: int = 64,
        batches_per_epoch: int | None = None,
        stride: float | None = None,
        augment: Augment | None = None,
        episodes: Episodes | None = None,
        num_workers: int = 0,
        worker_start: str | None = None,
        cache: str | Path | None = None,
        mix: list[Mixed] | None = None,
    ) -> None:
        super().__init__()
        if batch_size < 1 or (batches_per_epoch is not None and batches_per_epoch < 1):
            raise EmgzooError("batch_size and batches_per_epoch count from 1; give a larger number")
        self.inputs, self.read, self.cache = as_inputs(root), dict(read or {}), cache
        self.root = common_place(self.inputs)
        if read and not any(isinstance(item, Path) for item in self.inputs):
            warn_user("read has no effect on Recordings, which are read already")
        subjects = [subjects] if isinstance(subjects, int | str) else subjects
        self.subjects = None if subjects is None else [str(subject) for subject in subjects]
        self.movements, self._split_by = movements, split
        lists = {"train": train, "val": val, "test": test}
        self.split_options: dict[str, Any] = {k: v for k, v in lists.items() if v is not None}
        self.split_options |= {"folds": folds, "fold": fold, "test_share": test_share}
        self.split = Split(split or "repetition", **self.split_options)
        self.batch_size, self.batches_per_epoch, self.stride = batch_size, batches_per_epoch, stride
        self.augment, self.episodes = augment or Augment(), episodes
        self._loaders = Loaders(num_workers, worker_start)
        self._mix = Mix(mix or [], self, RecordingsDataModule)
        self.simulates_envelope = self.simulates_angles = False  # as `Mixed` asks
        self.recordings: list[CachedRecording] = []
        self.segments: dict[str, list[Segment]] = {}
        self.offered_ids = {"subject": Ids(), "session": Ids()}  # selected or not
        self._tables: dict[str, FrameTable] = {}
        self._model: Consumer | None = None

    def __repr__(self) -> str:
        subjects = f", subjects {first_few(self.subjects)}" if self.subjects else ""
        return printable(f"{type(self).__name__}({self.root}{subjects})")

    __str__ = __repr__  # Lightning's would build every loader

    def selection(self) -> dict[str, Any]:
        """The arguments that say which of the files' data is used, and how it is split."""
        chosen = {"read": self.read, "subjects": self.subjects, "movements": self.movements}
        return chosen | {"split": self._split_by} | self.split_options

    def keeps(self, source: Source) -> bool:
        return self.subjects is None or source.subject in (None, *self._chosen_subjects())

    def _chosen_subjects(self) -> list[str]:
        return self.offered_ids["subject"].all_meant_by(self.subjects or ())

    def harmonise(self, recordings: list[CachedRecording]) -> list[CachedRecording]:
        """Make gesture ids mean the same in every recording."""
        return cached_with_common_gesture_ids(recordings)

    def default_split(self) -> Split:
        first = self.recordings[0].read(("repetition",), slice(1))
        by_repetition = Split("repetition", **self.split_options) if first else None
        if by_repetition and {"train", "val", "test"} & set(self.split_options):
            return by_repetition
        if by_repetition:
            segments, _ = split_into_segments(self.recordings, by_repetition, self.movements)
            if not coverage_of(segments).is_useless:
                return by_repetition
        return Split("time", **self.split_options)

    def setup(self, stage: str | None = None) -> None:
        """Runs on every rank: locks let one build each cache file while the others wait."""
        if not self.segments:
            self._split_recordings()
        if stage and self.trainer and not isinstance(self.trainer.lightning_module, Consumer):
            self._serve_wrapped_model(self.trainer.lightning_module, stage)

    def _serve_wrapped_model(self, wrapper: LightningModule, stage: str) -> None:
        """A Trainer calls the hooks of the user's own module, and not those of a model within."""
        inside = [module for module in wrapper.modules() if isinstance(module, Consumer)]
        if chosen := [model for model in inside if self.feeds(model) or len(inside) == 1]:
            chosen[0].prepare_for(self, stage)

    def _split_recordings(self) -> None:
        self.recordings = self.harmonise(self._cache_sources())
        split = self.split if self._split_by else self.default_split()
        self.segments, self.split = split_into_segments(
            self.recordings, split, self.movements, self.offered_ids
        )
        if caution := coverage_of(self.segments).caution():
            warn_user(f"{self.root}: {caution}")

    def _cache_sources(self) -> list[CachedRecording]:
        folder, found, recordings = cache_folder(self.cache), self._discover(), []
        for source in filter(self.keeps, found):
            recordings += cached_recordings(prepare_source(source, folder))
        # Some files say whose they are only once they are read.
        self._note_ids([*map(vars, found), *(cached.description for cached in recordings)])
        chosen = set(self._chosen_subjects())
        if self.subjects is not None:
            recordings = [r for r in recordings if r.description["subject"] in chosen]
        missing = chosen - {r.description["subject"] for r in recordings}
        if missing or not recordings:
            offered = {source.subject or "unnamed" for source in found}
            who = f" for subject {', '.join(sorted(missing, key=natural))}" if missing else ""
            raise EmgzooError(
                f"{self.root}: nothing fits the selection{who}; check root and the selection "
                f"(the subjects there are {', '.join(sorted(offered, key=natural))})"
            )
        return recordings

    def _note_ids(self, described: Sequence[dict[str, Any]]) -> None:
        self.offered_ids = {by: Ids(entry[by] for entry in described) for by in self.offered_ids}

    def _discover(self) -> list[Source]:
        found = sources_of(self.inputs, self.read)
        self._note_ids([vars(source) for source in found])
        return found

    def sources(self) -> list[Source]:
        """The files that the selection may draw on, found but not read."""
        return list(filter(self.keeps, self._discover()))

    def content_key(self, sources: Sequence[Source] | None = None) -> str:
        """Changes with the content of those files, and stays the same when they are moved."""
        folder = cache_folder(self.cache)
        own = [source_key(source, self.root, folder) for source in sources or self.sources()]
        return digest(own, self._mix.content_keys())

    def feeds(self, model: Consumer) -> bool:
        return self._model is model

    def attach(self, model: Consumer) -> None:
        """Say whose front end to apply. A Trainer does this by itself."""
        if not self.feeds(model):
            self._tables = {}
        self._model = model

    @property
    def model(self) -> Consumer:
        if self._model is None:
            raise EmgzooError(
                "windows depend on a model's front end, and this DataModule has not been told "
                "whose; call model.fit_front_end(datamodule) first, on the emgzoo model to feed"
            )
        return self._model

    def table(self, part: str) -> FrameTable:
        """The frames of "train", "val" or "test"."""
        if part not in self._tables:
            self.setup()
            self._tables[part] = self._build_table(part)
        return self._tables[part]

    def _own_naming(self) -> Naming:
        return Naming.common([cached.description for cached in self.recordings])

    def _naming(self, part: str) -> Naming:
        """Training data follows its first recording. What scores a model follows that model."""
        pipeline = self.model.pipeline
        if part == "train" or pipeline is None or self.model.learns_from_episodes:
            return self._own_naming()
        return pipeline.naming

    def _stretches(self, part: str) -> Stretches:
        self.setup()
        return Stretches(self.segments[part], self._own_naming())

    def load_part(self, part: str, subject: str | None = None) -> list[Recording]:
        """The unbroken stretches of "train", "val" or "test", with their columns in one order."""
        stretches = self._stretches(part)
        owners = [segment.cached.description["subject"] for segment in self.segments[part]]
        return [stretches[n] for n, owner in enumerate(owners) if subject in (None, owner)]

    def training_tables(self) -> list[FrameTable]:
        """The training frames of this dataset, and of those mixed in."""
        return [data.table("train") for data in (self, *self._mix.datasets())]

    def _build_table(self, part: str) -> FrameTable:
        front_end, wanted = self.model.front_end, self.model.target_names
        stride = front_end.hop_frames
        if part == "train" and self.stride:
            stride = max(1, round(self.stride / front_end.step))
        framing = Framing(
            front_end, self._naming(part), stride, self.simulates_envelope, self.simulates_angles
        )
        widths = framing.widths(self.recordings, wanted)
        if not widths:
            raise EmgzooError(
                f"{self.root}: the data has no {' or '.join(wanted)}, which this model "
                "learns; name their columns under data.read, or their file as its targets. To "
                "calibrate on prompts without a glove, use emgzoo finetune --postures"
            )
        table = framing.table(self.segments[part], widths, cache_folder(self.cache))
        if not table:
            raise EmgzooError(
                f"{self.root}: the {part} split is empty, or too short for a window; "
                "select more data, or change the split"
            )
        return table

    def describe(self) -> dict[str, Any]:
        """What was trained on, for a saved model."""
        used = [segment.cached.description for segment in self.segments["train"]]
        return self._mix.describe() | {
            "data": type(self).__name__,
            "sources": list(dict.fromkeys(entry["source"] for entry in used))[:100],
            "subjects": sorted({entry["subject"] for entry in used} - {None}, key=natural),
            "split": asdict(self.split),
        }

    def state_dict(self) -> dict[str, Any]:
        return {
            "seed": self._loaders.seed,
            "epoch": epochs_done(self.trainer) if self.trainer else 0,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """After a resume, workers fetch ahead before Lightning tells the sampler its epoch."""
        self._loaders.seed, self._loaders.first_epoch = state_dict["seed"], state_dict["epoch"]
        self._loaders.batches_done = state_dict.get("batches", 0)

    def episode_batches(self, pipeline: Pipeline, seed: int) -> TrainingBatches:
        plan = self.episodes or Episodes()
        kind = GestureEpisodeBatches if plan.by_gesture else EpisodeBatches
        kind = PairEpisodeBatches if plan.combine else kind
        return kind(self.table("train"), pipeline, seed, plan)

    def _training_batches(self) -> TrainingBatches:
        pipeline, table = cast(Pipeline, self.model.pipeline), self.table("train")
        windows = TrainingBatches(
            table, pipeline, self.batch_size, self.augment, self._loaders.seed
        )
        if not (self.episodes or self.model.learns_from_episodes):
            return windows
        episodes = self._mix.batches_with(self.episode_batches(pipeline, self._loaders.seed))
        if self.model.learns_from_episodes:
            return episodes
        return WithEpisodes(windows, episodes, self.episodes or Episodes())

    def train_dataloader(self) -> DataLoader:
        batches = self._training_batches()
        count = self.batches_per_epoch or len(batches)
        return self._loaders.of_batches(batches, count, self.trainer, resumes=True)

    def _evaluation_loader(self, part: str) -> DataLoader:
        table, pipeline = self.table(part), cast(Pipeline, self.model.pipeline)
        batches: EvaluationBatches
        if self.model.learns_from_episodes:
            batches = CalibratedEvaluationBatches(table, pipeline, self.table("train"))
        else:
            fitting = min(256, _EVALUATION_VALUES // int(np.prod(pipeline.window_shape)))
            batches = EvaluationBatches(table, pipeline, max(self.batch_size, fitting))
        return self._loaders.of_batches(batches, len(batches), self.trainer)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        return self._evaluation_loader("val") if self.segments["val"] else []

    def test_dataloader(self) -> DataLoader:
        return self._evaluation_loader("test")

    def predict_dataloader(self) -> DataLoader:
        """Each test stretch as one Recording, in the order of `load_part("test")`."""
        return self._stretches("test").loader()
