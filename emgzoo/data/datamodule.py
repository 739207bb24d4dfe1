"""The DataModule for any files that `emgzoo.read` knows. Those of the datasets build on it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
from lightning import LightningDataModule, LightningModule
from torch.utils.data import DataLoader

from emgzoo.data.augment import Augment
from emgzoo.data.batches import EvaluationBatches, TrainingBatches
from emgzoo.data.cache.recordings import CachedRecording, source_key
from emgzoo.data.cache.store import cache_folder, digest
from emgzoo.data.catalogue import Catalogue
from emgzoo.data.consumers import Consumer, StatedFrontEnd, wanted_targets
from emgzoo.data.episodes import Episodes
from emgzoo.data.episodes.batches import CalibratedEvaluationBatches, EpisodeBatches, WithEpisodes
from emgzoo.data.episodes.gestures import GestureEpisodeBatches, PairEpisodeBatches
from emgzoo.data.frames import FrameTable
from emgzoo.data.inputs import as_inputs, common_place
from emgzoo.data.loaders import Loaders, Stretches
from emgzoo.data.mix import Mix, Mixed
from emgzoo.data.segments import (
    Segment,
    cached_with_common_gesture_ids,
    coverage_of,
    natural,
    split_into_segments,
    unsplit,
    usual_split,
)
from emgzoo.data.split_frames import Framing
from emgzoo.data.splits import Split
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, first_few, printable, warn_user
from emgzoo.lightning_internals import epochs_done
from emgzoo.readers import Source
from emgzoo.recording import Recording
from emgzoo.recording.naming import Naming
from emgzoo.storage.ids import Ids

_EVALUATION_VALUES = 2**18


def _lacking(targets: Sequence[str], source: object) -> EmgzooError:
    otherwise = (
        ". To calibrate on prompts without a glove, use emgzoo finetune --postures; to pretrain "
        "without labels, set model.masking"
    )
    return EmgzooError(
        f"{source}: the data has no {' or '.join(targets)}, which this model learns; name their "
        f"columns under data.read, or their file as its targets{otherwise * ('angles' in targets)}"
    )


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
        front_end: For a module that has no front end of its own, the settings of one; {} gives
            the defaults. docs/plain-modules.md describes the batches.
        targets: Which of "angles", "gesture", "force" and "force_level" such a module gets; by
            default all that the data has.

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
        front_end: dict | None = None,
        targets: list[str] | None = None,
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
        self._catalogue = Catalogue()
        self._tables: dict[tuple[str, tuple[str, ...]], FrameTable] = {}
        is_stated = front_end is not None or targets is not None
        self._stated = StatedFrontEnd(front_end or {}, targets) if is_stated else None
        self._model: Consumer | None = self._stated

    def __repr__(self) -> str:
        subjects = f", subjects {first_few(self.subjects)}" if self.subjects else ""
        return printable(f"{type(self).__name__}({self.root}{subjects})")

    __str__ = __repr__  # Lightning's would build every loader

    def selection(self) -> dict[str, Any]:
        """The arguments that say which of the files' data is used, and how it is split."""
        chosen = {"read": self.read, "subjects": self.subjects, "movements": self.movements}
        return chosen | {"split": self._split_by} | self.split_options

    @property
    def offered_ids(self) -> dict[str, Ids]:
        """The subjects and sessions that the root has, selected or not."""
        return self._catalogue.ids

    def keeps(self, source: Source) -> bool:
        if self.subjects is None or source.subject is None:
            return True
        return source.subject in self._catalogue.meant_by("subject", self.subjects)

    def harmonise(self, recordings: list[CachedRecording]) -> list[CachedRecording]:
        """Make gesture ids mean the same in every recording."""
        return cached_with_common_gesture_ids(recordings)

    def default_split(self) -> Split:
        return usual_split(self.recordings, self.split_options, self.movements)

    def describe_split(self) -> str:
        """For a report, once it is set up."""
        return f"{self.split} {coverage_of(self.segments).caution() or ''}".strip()

    def setup(self, stage: str | None = None) -> None:
        """Runs on every rank: locks let one build each cache file while the others wait."""
        if not self.segments:
            self._split_recordings()
        if stage and self.trainer and not isinstance(self.trainer.lightning_module, Consumer):
            self._serve_foreign_module(self.trainer.lightning_module, stage)

    def _serve_foreign_module(self, module: LightningModule, stage: str) -> None:
        """A Trainer calls the hooks of the user's own module, and not those of a model within."""
        inside = [each for each in module.modules() if isinstance(each, Consumer)]
        if chosen := [model for model in inside if self.feeds(model) or len(inside) == 1]:
            chosen[0].prepare_for(self, stage)
        elif self._stated and not inside:
            self._stated.prepare_for(self, stage)

    def _split_recordings(self) -> None:
        self._catalogue = Catalogue(self.inputs, self.read)
        cached = self._catalogue.cached(self.keeps, self.subjects, cache_folder(self.cache))
        self.recordings = self.harmonise(cached)
        split = self.split if self._split_by else self.default_split()
        self.segments, self.split = split_into_segments(
            self.recordings, split, self.movements, self.offered_ids
        )
        for caution in (coverage_of(self.segments).caution(), unsplit(self.recordings, self.split)):
            if caution:
                warn_user(f"{self.root}: {caution}")

    def sources(self) -> list[Source]:
        """The files that the selection may draw on, found but not read."""
        self._catalogue = Catalogue(self.inputs, self.read)
        return list(filter(self.keeps, self._catalogue.sources))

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
            if self._stated and model is not self._stated:
                self._stated.warn_if_overruled_by(model)
        self._model = model

    @property
    def model(self) -> Consumer:
        if self._model is None:
            raise EmgzooError(
                "windows depend on a front end, and this DataModule has none; for a module of "
                "your own, give it front_end={...}, and for an emgzoo model, call "
                "model.fit_front_end(datamodule) first"
            )
        return self._model

    @property
    def _pipeline(self) -> Pipeline:
        """The front end of what is fed, as fitted to the training split."""
        if self._stated and self.feeds(self._stated):
            self._stated.prepare_for(self, "fit")
        return cast(Pipeline, self.model.pipeline)

    def stated_pipeline(self) -> Pipeline | None:
        """The front end that this DataModule was given, fitted; None if it was given none."""
        if self._stated and self._stated.pipeline is None:
            self._stated.prepare_for(self, "fit")
        return self._stated.pipeline if self._stated else None

    @property
    def window_shape(self) -> tuple[int, int, int]:
        """The frames, channels and features of a window."""
        return self._pipeline.window_shape

    @property
    def outputs(self) -> dict[str, int]:
        """The number of joints, sensors or classes of each target."""
        return {name: len(target) for name, target in self._pipeline.targets.items()}

    def table(self, part: str) -> FrameTable:
        """The frames of "train", "val" or "test"."""
        key = part, wanted_targets(self.model)  # a model may go on from masking to angles
        if key not in self._tables:
            self.setup()
            self._tables[key] = self._build_table(part)
        return self._tables[key]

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
        front_end, wanted = self.model.front_end, wanted_targets(self.model)
        stride = front_end.hop_frames
        if part == "train" and self.stride:
            stride = max(1, round(self.stride / front_end.step))
        simulates = self.simulates_envelope, self.simulates_angles
        framing = Framing(front_end, self._naming(part), stride, *simulates, bool(wanted))
        widths = framing.widths(self.recordings, wanted)
        if wanted and not widths and self.model is not self._stated:
            raise _lacking(wanted, self.root)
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
        unlabelled = {} if wanted_targets(self.model) else {"labels": False}
        return self._mix.describe() | {
            **unlabelled,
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
        pipeline, table = self._pipeline, self.table("train")
        windows = TrainingBatches(
            table, pipeline, self.batch_size, self.augment, self._loaders.seed
        )
        if not (self.episodes or self.model.learns_from_episodes):
            return windows
        if not pipeline.targets:
            warn_user(
                "episodes, and any mix that they are drawn from, have no effect without labels"
            )
            return windows
        episodes = self._mix.batches_with(self.episode_batches(pipeline, self._loaders.seed))
        if self.model.learns_from_episodes:
            return episodes
        return WithEpisodes(windows, episodes, self.episodes or Episodes())

    def train_dataloader(self) -> DataLoader:
        batches = self._training_batches()
        count = self.batches_per_epoch or len(batches)
        return self._loaders.of_batches(batches, count, self.trainer, trains=True)

    def _evaluation_loader(self, part: str) -> DataLoader:
        pipeline, table = self._pipeline, self.table(part)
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
        """Each test stretch as one Recording, in the order of `load_part("test")`.

        A module behind a stated front end cannot read a Recording, and gets the test's batches.
        """
        if self._stated and self.feeds(self._stated):
            return self.test_dataloader()
        return self._stretches("test").loader()
