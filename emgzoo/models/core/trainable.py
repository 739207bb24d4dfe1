"""What every architecture is to a Trainer: set-up, steps, optimiser and checkpoint."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.data.batches import Batch
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.dsp.framer import frame_count
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, unknown
from emgzoo.models.core.adaptable import AdaptableDecoder
from emgzoo.models.core.evaluation import Evaluation, Outputs, collect, evaluate_windows
from emgzoo.models.core.optimising import (
    OPTIMIZERS,
    SCHEDULES,
    Schedule,
    make_optimizer,
    restore_moments,
)
from emgzoo.models.core.tuning import Plan, is_worth_checking
from emgzoo.recording import Prediction, Recording
from emgzoo.storage.versions import CHECKPOINT, METADATA_KEY


class TrainableDecoder(AdaptableDecoder):
    learns_from_episodes = False

    def __init__(
        self,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.0,
        optimizer: str = "adam",
        schedule: str = "cosine",
        decay_every: int = 100,
        decay_factor: float = 0.5,
        compile: bool = False,
        **options: Any,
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
        """
        super().__init__(**options)
        if optimizer not in OPTIMIZERS:
            raise unknown("optimizer", optimizer, OPTIMIZERS)
        if schedule not in SCHEDULES:
            raise unknown("schedule", schedule, SCHEDULES)
        self.hparams.update(
            learning_rate=learning_rate,
            weight_decay=weight_decay,
            optimizer=optimizer,
            schedule=schedule,
            decay_every=decay_every,
            decay_factor=decay_factor,
            compile=compile,
        )
        self.evaluation: Evaluation | None = None  # of the latest validation or test
        self._calibrated: dict[str | None, TrainableDecoder] = {}
        self._pending: list[Outputs] = []
        self._compiled_loss: Callable[[Batch], Tensor] | None = None
        self._stored_optimizers: list[dict[str, Any]] = []

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        return self.decode(batch["windows"])

    def choose_outputs(self, outputs: Outputs, labels: Outputs | None) -> Outputs:
        """Reduce `evaluation_outputs` to those of `decode`. Only validation brings labels."""
        return outputs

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
        self.adopt(data.table("train").fit_pipeline(self.front_end))
        self.provenance["training"] = data.describe()

    @property
    def _is_wrapped(self) -> bool:
        """Whether a LightningModule of the user's holds this model, and so does the logging."""
        return self._trainer is None or self._trainer.lightning_module is not self

    def _data(self) -> RecordingsDataModule | None:
        data = None if self._is_wrapped else getattr(self.trainer, "datamodule", None)
        return data if isinstance(data, RecordingsDataModule) else None

    def setup(self, stage: str) -> None:
        if (data := self._data()) is not None:
            self.prepare_for(data, stage)

    def prepare_for(self, data: RecordingsDataModule, stage: str) -> None:
        """Fit the front end before training, and check the data against it before scoring."""
        if stage == "predict" and self.pipeline is None:
            self.fitted_pipeline()  # which refuses, since the weights are random
        if self.pipeline is None or (stage == "fit" and not data.feeds(self)):
            self.fit_front_end(data)
        if stage == "fit" or self.pipeline is None:
            return
        data.attach(self)
        part = "val" if stage == "validate" else "test"
        if not self.learns_from_episodes and stage != "predict":
            data.table(part).require_fit(self.pipeline, data.root)

    def on_fit_start(self) -> None:
        self.train()  # `emgzoo.load` returns a model in eval mode, and Lightning leaves it so
        self._compiled_loss = torch.compile(self.loss) if self.hparams["compile"] else None

    def on_fit_end(self) -> None:
        self._compiled_loss = None

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = (self._compiled_loss or self.loss)(batch)
        if is_worth_checking(loss, self.global_step) and not torch.isfinite(loss):
            raise EmgzooError(
                f"the loss became {loss.item()} at step {self.global_step}; lower learning_rate "
                "or set trainer.gradient_clip_val. The last good checkpoint is kept"
            )
        if not self._is_wrapped:
            self.log("train/loss", loss, prog_bar=True, batch_size=1)
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        return self._evaluation_step(batch, "val")

    def test_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        return self._evaluation_step(batch, "test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        """A Prediction for a Recording, or the network's own outputs for a batch of windows."""
        if not isinstance(batch, Recording):
            return self.decode(batch["windows"] if isinstance(batch, dict) else batch)
        if frame_count(len(batch), self.front_end, batch.rate) < self.front_end.hop_frames:
            return Prediction(np.zeros(0))
        return self._calibrated_for(batch.subject).predict(batch)

    def _calibrated_for(self, subject: str | None) -> "TrainableDecoder":
        """As in a test, a model that needs calibration gets the subject's training stretches."""
        data = self._data()
        if not self.needs_calibration or data is None:
            return self
        if subject not in self._calibrated and (own := data.load_part("train", subject)):
            widths = target_widths(map(vars, own), self.target_names)
            table, copy = FrameTable.in_memory(own, self.front_end, widths), self.duplicate()
            copy.adopt(table.fit_pipeline(self.front_end))
            copy.calibrate(table, Plan(self.tuning))
            copy.provenance["calibration"] = {}
            self._calibrated = {subject: copy}
        return self._calibrated.get(subject, self)

    def on_predict_end(self) -> None:
        self._calibrated = {}

    def _evaluation_step(self, batch: Batch, part: str) -> Tensor | None:
        """Scores need our DataModule's frames. Without them there is only the loss."""
        if self._data() is None:
            loss = self.loss(batch)
            if not self._is_wrapped:
                self.log(f"{part}/loss", loss, batch_size=1, sync_dist=True)
            return loss
        outputs = {k: v.float().cpu().numpy() for k, v in self.evaluation_outputs(batch).items()}
        self._pending.append(outputs | {"rows": batch["rows"].cpu().numpy()})
        return None

    def on_validation_epoch_end(self) -> None:
        self._finish_evaluation("val")

    def on_test_epoch_end(self) -> None:
        self._finish_evaluation("test")

    def _finish_evaluation(self, part: str) -> None:
        data, pending, self._pending = self._data(), self._pending, []
        if data is None or self.pipeline is None or not pending:
            return
        rows, outputs = collect(pending)
        table = data.table(part)
        labels = table.encoded_targets(self.pipeline, rows) if part == "val" else None
        outputs = self.choose_outputs(outputs, None if self.trainer.sanity_checking else labels)
        self.evaluation = evaluate_windows(table, self.pipeline, rows, outputs)
        mean = self.evaluation.mean
        # Every rank holds all windows by now, so these need no further reduction.
        scores = {f"{part}/{name}": value for name, value in mean.items()}
        self.log_dict(scores, sync_dist=True)
        self.log(f"{part}/score", self.evaluation.score, prog_bar=True, sync_dist=True)

    def configure_optimizers(self) -> Any:
        optimizer = make_optimizer(self.parameters(), self.hparams, self.trainer.precision)
        if self._stored_optimizers:
            restore_moments(optimizer, self._stored_optimizers.pop())
        if self.hparams["schedule"] == "constant":
            return optimizer
        schedule = Schedule(optimizer, self.hparams)
        return [optimizer], [{"scheduler": schedule, "interval": schedule.interval}]

    def on_train_start(self) -> None:
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, Schedule):
                config.scheduler.start(self.trainer)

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

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[METADATA_KEY] = CHECKPOINT.header() | {
            "architecture": self.architecture,
            "pipeline": self.pipeline and self.pipeline.to_plain(),
            "provenance": self.provenance,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        header = CHECKPOINT.check(checkpoint.get(METADATA_KEY), "the checkpoint")
        if header["architecture"] != self.architecture:
            raise EmgzooError(
                f"the checkpoint is of a {header['architecture']} model, not {self.architecture}; "
                "use it with the recipe that made it"
            )
        if header["pipeline"]:
            self.adopt(Pipeline.from_plain(header["pipeline"]))
        self.provenance = header["provenance"]
        is_ours = type(self).configure_optimizers is TrainableDecoder.configure_optimizers
        if is_ours and self._trainer and self.trainer.state.fn == "fit":
            # Left to Lightning, the stored learning rate would replace this model's.
            self._stored_optimizers = checkpoint.get("optimizer_states", [])[:1]
            checkpoint.update(optimizer_states=[], lr_schedulers=[])
