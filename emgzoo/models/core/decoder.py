"""The LightningModule that every architecture is: an encoder, with a head for each target."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from lightning import LightningModule
from torch import Tensor, nn

from emgzoo.adaptation.memory import Memory
from emgzoo.data.batches import Batch, EvaluationBatches, TrainingBatches
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.framer import frame_count
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.output import gives_confidence
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError
from emgzoo.export.network import write_export
from emgzoo.export.whole import fastest_stream, whole_export
from emgzoo.inference import stream
from emgzoo.inference.health import is_being_scored
from emgzoo.inference.stream import Stream
from emgzoo.inference.threads import limit_threads
from emgzoo.inference.torch_engine import Network, TorchEngine
from emgzoo.lightning_internals import attached_trainer, is_logging_step
from emgzoo.models import zoo
from emgzoo.models.core import loading, optimising, replacing, resizing, saving
from emgzoo.models.core.adapting_stream import AdaptingStream
from emgzoo.models.core.copying import deep_copy
from emgzoo.models.core.describing import describe_model
from emgzoo.models.core.evaluation import (
    Evaluation,
    Outputs,
    evaluate_batch,
    finish_evaluation,
    logs_for_itself,
)
from emgzoo.models.core.familiarity import familiarity_of_signal, judged_network
from emgzoo.models.core.fast_loss import FastLoss
from emgzoo.models.core.optimising import Tuning
from emgzoo.models.core.plain import by_target
from emgzoo.models.core.superposition import plain_log_gains
from emgzoo.models.losses import checked_weights, gap_free_mse, multi_task_loss
from emgzoo.models.registry import build, own_name
from emgzoo.recording import Prediction, Recording
from emgzoo.recording.naming import Naming
from emgzoo.storage.files import PathLike, write_bytes
from emgzoo.storage.provenance import Provenance

_USUAL_SIZES = {"angles": 10, "gesture": 8, "force": 1, "force_level": 3}  # until it meets data


class Decoder(LightningModule):
    """Windows are (batch, frames, channels, features). docs/extending.md lists what to override."""

    architecture: str
    default_front_end: ClassVar[dict[str, Any]] = {}
    default_outputs: ClassVar[dict[str, int]] = {}
    tuning = Tuning()
    alpha = 1.0  # the weight of each other target's loss, beside the gesture's
    has_closed_form = False  # whether `calibrate` fits a person, in place of gradient steps
    learns_without_labels = False
    cuda_graphs: bool | None = None  # by default, where `loss` runs none of the user's code
    active_tuning: Tuning | None = None  # while `finetune` trains it
    heads: nn.ModuleDict

    def __init__(
        self,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.0,
        optimizer: str = "adam",
        schedule: str = "cosine",
        decay_every: int = 100,
        decay_factor: float = 0.5,
        compile: bool = False,
        channels: int = 12,
        outputs: dict[str, int] | None = None,
        front_end: dict[str, Any] | None = None,
        targets: list[str] | dict[str, float] | None = None,
    ) -> None:
        """
        Args:
            learning_rate: At its peak.
            weight_decay: Decoupled, as in AdamW.
            optimizer: "adam" or "sgd".
            schedule: "constant", "cosine" (after a warm-up) or "step".
            decay_every: For "step", the epochs between cuts of the learning rate.
            decay_factor: For "step", the size of each cut.
            compile: Train through torch.compile.
            channels: EMG channels. Training sets this from the data.
            outputs: The size of each target. Training sets this from the data.
            front_end: Settings that replace the architecture's own; see docs/recipes.md.
            targets: What it learns, of "angles", "gesture", "force" and "force_level"; by default
                the architecture's own. A dict also gives the weight of each one's loss.
        """
        super().__init__()
        if not hasattr(self, "architecture"):
            self.architecture = own_name(type(self))
        optimising.check_settings(optimizer, schedule)
        self.save_hyperparameters()
        self.front_end = FrontEnd.from_settings(self.default_front_end | (front_end or {}))
        if targets is None and not set(outputs or ()) <= set(self.default_outputs):
            targets = list(outputs or ())
        self.targets = targets
        usual = _USUAL_SIZES | self.default_outputs
        sizes = outputs or {name: usual[name] for name in self.targets or self.default_outputs}
        self.channels, self.outputs = channels, dict(sizes)
        # Written out in full, so that a later change of defaults can't alter a saved model.
        self.hparams.update(front_end=self.front_end.to_settings(), outputs=dict(self.outputs))
        self.hparams.update(learning_rate=learning_rate, weight_decay=weight_decay, compile=compile)
        self.hparams.update(optimizer=optimizer, schedule=schedule)
        self.hparams.update(decay_every=decay_every, decay_factor=decay_factor)
        # Any other rate is one that the user has stated since, and holds for `finetune` too.
        self.pretraining_rate: float | None = learning_rate
        self.pipeline: Pipeline | None = None
        self.trained_on: Naming | None = None  # for weights that came without their pipeline
        self.loaded_from: Path | None = None
        self.memory: Memory | None = None  # of its calibration, for `adapt`
        self.provenance: Provenance = {}
        self.evaluation: Evaluation | None = None  # of the latest validation or test
        self._evaluated: list[Outputs] = []  # the batches of one that is under way
        self._fast_loss = FastLoss()

    @classmethod
    def from_pretrained(cls, model: PathLike, **changes: Any) -> Self:
        """Build this class with a saved model's arguments, weights, front end and provenance.

        Args:
            model: Anything that `emgzoo.load` takes.
            changes: Arguments of the constructor, in place of the saved ones. A `learning_rate`
                holds for `finetune` too.

        Returns:
            A model of this class, in eval mode. Layers that a subclass adds start untrained.

        Example:
            >>> class Mine(emgzoo.models.FIT):
            ...     def training_step(self, batch, batch_idx):
            ...         return self.loss(batch)
            >>> Mine.from_pretrained("fit", learning_rate=1e-5)
            Mine(10 angles from 10 envelope channels at 100 Hz; trained on 15 people, ...)
        """
        return loading.rebuilt_as(cls, zoo.open_model(zoo.locate(model), cls), changes, model)

    def __repr__(self) -> str:
        described = describe_model(self.provenance, self.pipeline, self.can_decode)
        return f"{self._get_name()}({described})"

    @property
    def hparams_initial(self) -> Any:
        """What loggers get, which must have today's sizes and learning rate."""
        return resizing.arguments_of(self)

    @property
    def learning_rate(self) -> float:
        return self.hparams["learning_rate"]

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        self.hparams["learning_rate"] = rate

    # The network

    @property
    def targets(self) -> Sequence[str] | Mapping[str, float] | None:
        """As they were stated. After a change, the next training sizes the heads for them."""
        return self.hparams["targets"]

    @targets.setter
    def targets(self, targets: Sequence[str] | Mapping[str, float] | None) -> None:
        self.hparams["targets"] = None if targets is None else checked_weights(targets)

    @property
    def target_names(self) -> tuple[str, ...]:
        """What it learns, as far as the data has them."""
        return tuple(self.targets or self.default_outputs)

    @property
    def loss_weights(self) -> Mapping[str, float]:
        if isinstance(self.targets, Mapping):
            return dict.fromkeys(self.outputs, 1.0) | dict(self.targets)
        others = self.alpha if self.alpha and "gesture" in self.outputs else 1
        return {name: 1 if name == "gesture" else others for name in self.outputs}

    def frame_outputs(self) -> list[str]:
        """The targets for which its network gives a row for each frame."""
        try:
            outputs = resizing.trial_outputs(self, self.head_outputs)
        except (EmgzooError, NotImplementedError, AttributeError):
            return []  # it has a `decode` and a `loss` of its own, and no heads that we know
        return [n for n, x in outputs.items() if x.shape[1:-1] == (self.front_end.frames,)]

    @property
    def _window_shape(self) -> tuple[int, int, int]:
        return self.front_end.frames, self.channels, self.front_end.values_per_channel

    @property
    def frame_size(self) -> int:
        return self.channels * self.front_end.values_per_channel

    def add_heads(self, width: int) -> None:
        """A linear layer for each target, which reads `width` features."""
        self.heads = nn.ModuleDict({name: nn.Linear(width, n) for name, n in self.outputs.items()})

    def encode(self, windows: Tensor) -> Tensor:
        raise EmgzooError(
            f"{self._get_name()} does not say what its heads read; give it a method "
            "encode(windows) that returns that"
        )

    def features(self, windows: Tensor) -> Tensor:
        """What the heads read: one vector for each window."""
        return self.encode(windows)

    def forward(self, windows: Tensor) -> Any:
        """Scaled values or logits by target. A model with one target may give its tensor alone."""
        features = self.features(windows)
        return {name: head(features) for name, head in self.heads.items()}

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # Under DDP, Lightning swaps `forward` for a step, which does take a batch.
        is_swapped = getattr(self.forward, "__self__", None) is not self
        if not is_swapped and arguments and isinstance(arguments[0], dict | np.ndarray | Recording):
            raise EmgzooError(
                "calling a model runs its network on a tensor of scaled windows; for a batch call "
                "model.loss(batch) or model(batch['windows']), and for a signal model.predict(emg)"
            )
        return super().__call__(*arguments, **options)

    def head_outputs(self, windows: Tensor) -> dict[str, Tensor]:
        """What each head gives: (batch, size), or (batch, frames, size)."""
        return by_target(self(windows), list(self.outputs), self._get_name())

    def decode(self, windows: Tensor) -> dict[str, Tensor]:
        """One row for each window and target: scaled values, or logits."""
        return {n: x[:, -1] if x.ndim == 3 else x for n, x in self.head_outputs(windows).items()}

    def criterion(self, predicted: Tensor, true: Tensor) -> Tensor:
        """The loss on angles."""
        return gap_free_mse(predicted, true)

    def loss(self, batch: Batch) -> Tensor:
        return self._loss_of(self.head_outputs(batch["windows"]), batch)

    def _loss_of(self, outputs: Mapping[str, Tensor], batch: Batch) -> Tensor:
        return multi_task_loss(outputs, batch, self.loss_weights, {"angles": self.criterion})

    # Fitting it to other data

    @property
    def learns_from_teacher(self) -> bool:
        """The teacher follows a movement over seconds, as a network for angles does."""
        is_for_angles = "angles" in (*self.default_outputs, *self.target_names)
        return is_for_angles and not self.has_closed_form

    def head_modules(self) -> list[nn.Module]:
        """The last layers, which `finetune` trains in every mode."""
        return [self.heads] if hasattr(self, "heads") else []

    def input_weights(self) -> Mapping[str, int]:
        """The weights that read the channels, each with the number of frames it reads at once."""
        return {}

    def forget_choices(self) -> None:
        """Drop what validation chose, since it was chosen for other people."""

    def log_gains(self, singles: Tensor, pairs: Tensor, chances: Tensor) -> Tensor:
        """How loud each gesture of a pair is taken to be, for `finetune`'s `combine`."""
        return plain_log_gains(chances)

    def calibrate(self, table: FrameTable) -> None:
        """With `has_closed_form`: fit this model, in place, to one person."""
        raise NotImplementedError

    @property
    def architecture_class(self) -> type:
        """What `register_architecture` must know, for its file to load."""
        return type(self)

    def fresh(self, **changes: Any) -> Self:
        """A new, untrained model with these hyperparameters changed."""
        return build(self.architecture_class, resizing.arguments_of(self) | changes)

    def copy(self) -> Self:
        """It shares no weights with this model."""
        return deep_copy(self, shared=(self.pipeline, self.memory, self.evaluation))

    def require_fit(self) -> None:
        """Refuse layers that don't suit the channels and the outputs."""
        resizing.try_sizes(self)

    def set_pipeline(self, pipeline: Pipeline) -> set[str]:
        """Take on a fitted front end, resizing the network to it. Returns the replaced weights."""
        replaced = resizing.resize(self, pipeline)
        self.memory = None
        return replaced

    def fit_front_end(self, data: RecordingsDataModule) -> None:
        """Fit the scalers to the training split, and size the network to it.

        A Trainer does this by itself. A training loop of your own must call it first.

        Args:
            data: The DataModule that will feed this model.

        Example:
            >>> model, data = emgzoo.models.TCN(), emgzoo.data.RecordingsDataModule(person)
            >>> model.fit_front_end(data)
            >>> loss = model.loss(next(iter(data.train_dataloader())))
        """
        data.attach(self)
        if self.pipeline is None:
            resizing.set_step(self, self.front_end.for_new_model(data.highest_rate()))
        table = data.table("train")
        pipeline = table.fit_pipeline(self.front_end)
        if usual := pipeline.usual_sizes:
            pipeline = replace(pipeline, sizes=usual.widened_to(table.frames, self.front_end))
        self.set_pipeline(pipeline)
        self.training_batches(data)  # so that data which cannot train it is refused now
        training, earlier = data.describe(), self.provenance
        if "calibration" in earlier or earlier.get("training", training) != training:
            # So that a report can still tell whom the weights have seen.
            self.provenance = {
                "pretrained": {"name": earlier.get("checkpoint", "model"), **earlier}
            }
        self.provenance.pop("checkpoint", None)
        self.provenance["training"] = training

    # What a DataModule asks for

    def prepare_for(self, data: RecordingsDataModule, stage: str) -> None:
        if stage == "predict" and not (self.pipeline and self.pipeline.targets):
            self.fitted_pipeline()  # which refuses
        if self.pipeline is None or (stage == "fit" and not data.feeds(self)):
            self.fit_front_end(data)
        data.attach(self)

    @property
    def naming(self) -> Naming | None:
        """The order of columns and the ids that scored data must follow."""
        return self.pipeline.naming if self.pipeline else None

    def training_batches(self, data: RecordingsDataModule) -> TrainingBatches:
        return data.window_batches()

    def evaluation_batches(self, data: RecordingsDataModule, part: str) -> EvaluationBatches:
        return data.ordered_batches(part)

    # Lightning's hooks

    def setup(self, stage: str) -> None:
        # `emgzoo.load` returns it in eval mode, and Lightning would leave it so.
        if stage == "fit" and not self.training:
            optimising.keep_frozen_statistics(self.train())

    def configure_optimizers(self) -> Any:
        return optimising.configure_optimizers(self)

    def on_train_start(self) -> None:
        optimising.start_schedules(self.trainer, self.learning_rate)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        trainer, is_ours = attached_trainer(self), logs_for_itself(self)
        loss = self._fast_loss.of(self, batch) if is_ours else self.loss(batch)
        # Reading a loss makes a GPU wait. Once the weights are NaN, every later loss is too.
        if loss.is_cpu or (trainer and is_logging_step(trainer)):
            if not math.isfinite(value := loss.item()):
                raise EmgzooError(
                    f"training diverged: the loss became {value} at step {self.global_step}; "
                    "lower learning_rate, or clip the gradients. Earlier checkpoints are kept"
                )
            if is_ours:  # with prog_bar=True, Lightning would read every loss
                self.trainer.progress_bar_metrics["train/loss"] = value
        if is_ours:
            self.log("train/loss", loss, batch_size=1)
        return loss

    def on_train_end(self) -> None:
        self._fast_loss = FastLoss()
        optimising.require_finite(self)

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        # Lightning refuses to clip for a fused optimiser under autocast, though only fp16 scales.
        if not gradient_clip_val or self.trainer.precision != "bf16-mixed":
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        elif gradient_clip_algorithm == "value":
            nn.utils.clip_grad_value_(self.parameters(), gradient_clip_val)
        else:
            nn.utils.clip_grad_norm_(self.parameters(), gradient_clip_val)

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        return self.decode(batch["windows"])

    def choose_outputs(self, outputs: Outputs, labels: Outputs | None) -> Outputs:
        """Reduce `evaluation_outputs` to those of `decode`. Only validation brings labels."""
        return outputs

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> Any:
        return evaluate_batch(self, "val", batch, batch_idx, dataloader_idx)

    def on_validation_epoch_end(self) -> None:
        finish_evaluation(self, "val")

    def test_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> Any:
        return evaluate_batch(self, "test", batch, batch_idx, dataloader_idx)

    def on_test_epoch_end(self) -> None:
        finish_evaluation(self, "test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        """A Prediction for a Recording, or the network's own outputs for a batch of windows."""
        if not isinstance(batch, Recording):
            return self.decode(batch["windows"] if isinstance(batch, dict) else batch)
        if frame_count(len(batch), self.front_end, batch.rate) < self.front_end.hop_frames:
            return Prediction(np.zeros(0))
        return self.predict(batch)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saving.add_to_checkpoint(self, checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        loading.restore_from_checkpoint(self, checkpoint)

    # Using it

    @property
    def can_decode(self) -> bool:
        """Whether it gives any output, and so can be scored as it is."""
        return bool(self.pipeline and self.pipeline.targets)

    @property
    def needs_calibration(self) -> bool:
        """Whether `finetune` must come before `predict`."""
        return not self.can_decode or ("checkpoint" in self.provenance and not self.is_calibrated)

    @property
    def is_calibrated(self) -> bool:
        """Whether it is calibrated to a person, or to a device for everyone."""
        return "calibration" in self.provenance or "population" in self.provenance

    @property
    def has_confidence(self) -> bool:
        return gives_confidence(self._network().names)

    def fitted_pipeline(self) -> Pipeline:
        if self.pipeline is None or not self.can_decode:
            raise EmgzooError(
                f"this {self.architecture} model is not calibrated to anyone yet; calibrate it "
                "first with emgzoo.finetune(model, recordings), or the command emgzoo finetune"
            )
        return self.pipeline

    def _network(self) -> Network:
        """What `predict`, a stream and an export run."""
        return judged_network(self, self.memory, familiarity_of_signal, self.decode)

    def _usable_pipeline(self) -> Pipeline:
        pipeline = self.fitted_pipeline()
        if self.needs_calibration and not is_being_scored():
            name = self.provenance["checkpoint"]
            raise EmgzooError(
                f"{name} is not calibrated to anyone yet, and so decodes a new person very poorly; "
                "calibrate it first with emgzoo.finetune(model, recordings), or the command emgzoo "
                f"finetune. emgzoo.load('{name}', uncalibrated=True) runs it as it is"
            )
        return pipeline

    def predict(
        self, emg: Any, rate: float | None = None, *, kind: str | None = None
    ) -> Prediction:
        """Decode a whole signal, from a cold start.

        Args:
            emg: A Recording, or an array of (samples, channels) as recorded.
            rate: Of an array, in hertz.
            kind: "raw" or "envelope"; by default it is inferred.

        Returns:
            A Prediction, in the units and ids of the calibration data.

        Example:
            >>> mine.predict(person.emg, rate=100)
            Prediction(5400 rows from 0.03 to 215.99 s, 10 angles)
        """
        pipeline = self._usable_pipeline()
        with limit_threads():
            return stream.predict(pipeline, TorchEngine(self._network()), emg, rate, kind)

    @limit_threads()
    def embeddings(
        self, emg: Any, rate: float | None = None, *, kind: str | None = None
    ) -> np.ndarray:
        """Give the features that the model's last layer reads, for a decoder or plot of your own.

        Args:
            emg: A Recording, or an array of (samples, channels) as recorded.
            rate: Of an array, in hertz.
            kind: "raw" or "envelope"; by default it is inferred.

        Returns:
            An array of (rows, size), row for row with `predict`. It is not smoothed.

        Example:
            >>> mine.embeddings(person).shape
            (5400, 128)
        """
        network = Network(self, lambda x: {"features": self.features(x).flatten(1)}, ["features"])
        return stream.embed(self.fitted_pipeline(), TorchEngine(network), emg, rate, kind)

    def stream(self, rate: float, engine: str | None = None, *, adapt: bool = False) -> Stream:
        """Start a live decoder, which takes the signal a chunk at a time.

        Args:
            rate: Of the signal, in hertz.
            engine: "onnx" or "torch"; by default onnx, if it is installed.
            adapt: Follow a turned armband and other changes as it runs, without labels.

        Returns:
            A stream, whose `push(chunk)` gives the rows that `predict` would give.

        Example:
            >>> mine.stream(rate=100).push(person.emg[:8])
            Prediction(2 rows from 0.03 to 0.07 s, 10 angles)
        """
        pipeline = self._usable_pipeline()
        stream.require_causal(pipeline)
        if adapt:
            return AdaptingStream(self, rate, engine)
        return fastest_stream(self._network(), pipeline, rate, engine)

    def export(
        self,
        path: PathLike,
        *,
        int8: bool = False,
        rate: float | None = None,
        overwrite: bool = False,
    ) -> float:
        """Write one ONNX file, which `emgzoo.load_exported` opens.

        Args:
            path: The file, which is written whole or not at all.
            int8: Store the weights of dense layers in eight bits. It is for the network alone.
            rate: Of the signal, in hertz. With it, the graph is the whole decoder, from samples as
                recorded to physical units. Without it, the graph is the network alone.
            overwrite: Replace any file, and not only an export of the same calibration.

        Returns:
            The largest difference from torch on a generated input, as a share of the output's size.

        Example:
            >>> difference = mine.export("me.onnx", rate=100)  # doctest: +SKIP
        """
        pipeline = self._usable_pipeline()
        if not overwrite:
            replacing.require_same_export(self, path)
        if rate is None:
            return write_export(self._network(), pipeline, path, int8)
        if int8:
            raise EmgzooError(
                "a whole decoder cannot be in int8, since not every runtime has its operators; "
                "leave out int8, or leave out rate to export the network alone"
            )
        exported = whole_export(self._network(), pipeline, rate)
        write_bytes(path, exported.graph)
        return exported.difference

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one safetensors file, which `emgzoo.load` opens.

        Args:
            path: The file, which is written whole or not at all.
            overwrite: Replace any file. By default it replaces only a model of the same people, and
                never the file that it was loaded from.

        Example:
            >>> mine.save("me.safetensors")
        """
        if not overwrite:
            replacing.require_same_model(self, path)
        saving.save_model(self, path)

    def with_smoothing(self, **settings: Any) -> Self:
        """Change how the output is smoothed and limited, without calibrating again.

        Args:
            settings: Any of the front end's `smoother`, `smoothing`, `vote`, `min_confidence` and
                `hold_broken`; and, for a hand, `dead_band`, `limits`, `max_speed` and `servo`.

        Returns:
            A copy of the model.

        Example:
            >>> calmer = mine.with_smoothing(smoother="exponential", smoothing=0.2)
        """
        front_end = self.front_end.with_smoothing(settings, self.outputs)
        other = self.copy().eval()
        other.front_end, other.hparams["front_end"] = front_end, front_end.to_settings()
        other.pipeline = self.pipeline and replace(self.pipeline, front_end=front_end)
        if other.pipeline and other.pipeline.ranges:
            other.pipeline.limits()  # which refuses what does not suit its columns
        return other
