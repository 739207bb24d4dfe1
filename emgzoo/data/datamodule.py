"""The DataModule for any files that `emgzoo.read` knows. Those of the datasets build on it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
from torch.utils.data import DataLoader

from emgzoo.data.augment import Augment, from_keys
from emgzoo.data.batches import EvaluationBatches, TrainingBatches
from emgzoo.data.cache.recordings import source_key
from emgzoo.data.cache.store import cache_folder, digest
from emgzoo.data.consumers import Consumer, StatedFrontEnd, wanted_targets
from emgzoo.data.episodes import Episodes
from emgzoo.data.episodes.batches import EpisodeBatches, WithEpisodes
from emgzoo.data.episodes.gestures import GestureEpisodeBatches, PairEpisodeBatches
from emgzoo.data.frames import FrameTable
from emgzoo.data.loaders import Loaders
from emgzoo.data.mix import Mix, Mixed
from emgzoo.data.segments import natural
from emgzoo.data.split_frames import Framing
from emgzoo.data.split_recordings import SplitRecordings
from emgzoo.data.windows import Windows
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.lightning_internals import epochs_done
from emgzoo.readers import Source
from emgzoo.recording import Recording
from emgzoo.recording.naming import Naming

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


class RecordingsDataModule(SplitRecordings):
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
        batch_size: Windows in a batch. A recipe splits it among its processes, and under a Trainer
            of your own each process gets this many.
        batches_per_epoch: Over all processes; by default one pass over the windows.
        stride: Seconds between training windows; by default the model's hop.
        augment: Random changes to training windows: an `Augment`, or a function that takes and
            returns a tensor of unscaled windows.
        episodes: Adds a rehearsal of calibration to each batch. `metakernel` always has one.
        num_workers: Processes that make batches on the CPU. By default there are none, and batches
            are made on the model's device, unless that is a GPU without room for the frames.
        worker_start: "fork", "spawn" or "forkserver"; by default the platform's own.
        cache: The cache's folder; by default $EMGZOO_CACHE, or ~/.cache/emgzoo.
        mix: Other datasets to draw training episodes from.
        front_end: For a module that has no front end of its own, the settings of one; {} gives
            the defaults. docs/lightning.md describes the batches.
        targets: Which of "angles", "gesture", "force" and "force_level" such a module gets; by
            default all that the data has.
        allow_missing: Whether to train without an `optional` dataset of `mix` that is missing.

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
        augment: Augment | Callable | None = None,
        episodes: Episodes | None = None,
        num_workers: int | None = None,
        worker_start: str | None = None,
        cache: str | Path | None = None,
        mix: list[Mixed] | None = None,
        front_end: dict | None = None,
        targets: list[str] | None = None,
        allow_missing: bool = True,
    ) -> None:
        if batch_size < 1 or (batches_per_epoch is not None and batches_per_epoch < 1):
            raise EmgzooError("batch_size and batches_per_epoch count from 1; give a larger number")
        super().__init__(
            root, read, subjects, movements, split, train, val, test, test_share, folds, fold, cache
        )
        self.batch_size, self.batches_per_epoch, self.stride = batch_size, batches_per_epoch, stride
        self.augment = Augment.of(augment)
        self.episodes = from_keys(Episodes, episodes)
        self.allow_missing = allow_missing
        self._loaders = Loaders(num_workers, worker_start)
        self._mix = Mix([from_keys(Mixed, each) for each in mix or ()], self, RecordingsDataModule)
        self.simulates_envelope = self.simulates_angles = False  # as `Mixed` asks
        self._tables: dict[tuple[str, tuple[str, ...], float], FrameTable] = {}
        is_stated = front_end is not None or targets is not None
        self._stated = StatedFrontEnd(front_end or {}, targets) if is_stated else None
        self._model: Consumer | None = self._stated

    def setup(self, stage: str | None = None) -> None:
        super().setup(stage)
        if not (stage and self.trainer):
            return
        # Here, and not in the model's `setup`, since callbacks copy the model before that.
        module = self.trainer.lightning_module
        inside = [each for each in module.modules() if isinstance(each, Consumer)]
        if chosen := [m for m in inside if m is module or self.feeds(m) or len(inside) == 1]:
            chosen[0].prepare_for(self, stage)
        elif self._stated and not inside:
            self._stated.prepare_for(self, stage)

    def content_key(self, sources: Sequence[Source] | None = None) -> str:
        """Changes with the content of those files, and stays the same when they are moved."""
        folder = cache_folder(self.cache)
        own = [source_key(source, self.root, folder) for source in sources or self.sources()]
        return digest(own, self._mix.content_keys())

    def share_batches(self) -> None:
        """Give every rank the same training batches, for a recipe's run to split."""
        self._loaders.ranks_share_batches = True

    def feeds(self, model: Consumer) -> bool:
        return self._model is model

    def attach(self, model: Consumer) -> None:
        """Say whose front end to apply. A Trainer does this by itself."""
        if not self.feeds(model):
            self._tables = {}
            if self._stated and model is not self._stated:
                self._stated.require_agreement(model)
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
    def pipeline(self) -> Pipeline:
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
        return self.pipeline.window_shape

    @property
    def outputs(self) -> dict[str, int]:
        """The number of joints, sensors or classes of each target."""
        return {name: len(target) for name, target in self.pipeline.targets.items()}

    def highest_rate(self) -> float:
        self.setup()
        return max(segment.cached.description["rate"] for segment in self.segments["train"])

    def table(self, part: str) -> FrameTable:
        """The frames of "train", "val" or "test"."""
        # A model may go on from masking to angles, and take a checkpoint's step.
        key = part, wanted_targets(self.model), self.model.front_end.step
        if key not in self._tables:
            self.setup()
            self._tables[key] = self._build_table(part)
        return self._tables[key]

    def _naming(self, part: str) -> Naming:
        """Training data follows its first recording. What scores a model follows that model."""
        return (part != "train" and self.model.naming) or self._own_naming()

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
            "fingerprint": self.fingerprint(),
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

    def windows(self, part: str, pipeline: Pipeline | None = None) -> Windows:
        pipeline = pipeline or self.pipeline
        return Windows(self.table(part), pipeline, self.model.frame_outputs())

    def episode_batches(self, pipeline: Pipeline, seed: int) -> TrainingBatches:
        plan = self.episodes or Episodes()
        kind = GestureEpisodeBatches if plan.by_gesture else EpisodeBatches
        kind = PairEpisodeBatches if plan.combine else kind
        return kind(self.windows("train", pipeline), seed, plan)

    def mixed_episodes(self) -> TrainingBatches:
        return self._mix.batches_with(self.episode_batches(self.pipeline, self._loaders.seed))

    def window_batches(self) -> TrainingBatches:
        """Shuffled windows, each batch with an episode beside it if those were asked for."""
        self._mix.require_one_device()
        source = self.windows("train")
        windows = TrainingBatches(source, self.batch_size, self.augment, self._loaders.seed)
        if self.episodes and source.pipeline.targets:
            return WithEpisodes(windows, self.mixed_episodes(), self.episodes)
        if self.episodes:
            warn_user(
                "episodes, and any mix that they are drawn from, have no effect without labels"
            )
        return windows

    def ordered_batches(self, part: str) -> EvaluationBatches:
        pipeline, table = self.pipeline, self.table(part)
        table.require_fit(pipeline, self.root)
        fitting = min(256, _EVALUATION_VALUES // int(np.prod(pipeline.window_shape)))
        return EvaluationBatches(self.windows(part), max(self.batch_size, fitting))

    def train_dataloader(self) -> DataLoader:
        batches = self.model.training_batches(self)
        count = self.batches_per_epoch or len(batches)
        return self._loaders.of_batches(batches, count, self.trainer, trains=True)

    def _evaluation_loader(self, part: str) -> DataLoader:
        batches = self.model.evaluation_batches(self, part)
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
