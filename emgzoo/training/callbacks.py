"""What makes a run repeatable, and what it leaves on disk."""

import csv
import io
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, RichProgressBar, StochasticWeightAveraging

from emgzoo.errors import EmgzooError
from emgzoo.lightning_internals import can_stop_early, checkpoint_weights
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.evaluation import Evaluation
from emgzoo.models.core.loading import read_weights
from emgzoo.models.core.optimising import require_finite
from emgzoo.models.core.saving import save_model
from emgzoo.storage.files import MODEL_FILE, write_json, write_text
from emgzoo.storage.provenance import without_fingerprints
from emgzoo.training.run_folder import CHECKPOINT, LOG, RESULTS, add_notes, notes_of

KEEPER = "KeepResults"  # its key in a checkpoint
_LOG_SECONDS = 5.0  # on a GPU, an epoch may take a fraction of one


def progress_bar() -> RichProgressBar:
    """Lightning's own redraws so often that it takes time from training on a small machine."""
    return RichProgressBar(refresh_rate=2)


class SeedEachStep(Callback):
    """Dropout then depends on the step, and not on whether the run was interrupted before it."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: Trainer, model: Any, batch: Any, index: int) -> None:
        place = [self.seed, trainer.current_epoch, index, trainer.global_rank]
        seed = int(np.random.SeedSequence(place).generate_state(1)[0])
        # torch.manual_seed would take a millisecond over devices that are not there.
        torch.default_generator.manual_seed(seed)
        if model.device.type in ("cuda", "mps", "xpu"):
            torch.get_device_module(model.device).manual_seed(seed)


class TensorCores(Callback):
    """A step on CUDA multiplies in TF32, as cuDNN does by itself. Scores stay in full float32."""

    _is_on = False

    def on_train_batch_start(self, trainer: Trainer, model: Any, *_: Any) -> None:
        if model.device.type == "cuda" and torch.get_float32_matmul_precision() == "highest":
            torch.set_float32_matmul_precision("high")
            self._is_on = True

    def on_train_batch_end(self, *_: Any) -> None:
        if self._is_on:
            torch.set_float32_matmul_precision("highest")
            self._is_on = False

    def on_exception(self, *_: Any) -> None:
        self.on_train_batch_end()


class KeepResults(Checkpoint):
    """The best model so far, the log, and a checkpoint. `Interruptions` says when to `save` them.

    Only rank 0 writes, so only its `folder` need be right.
    """

    def __init__(self, folder: Path, resumable: bool = True, extensible: bool = True) -> None:
        """A checkpoint is written on the way if it is `resumable`, and stays if `extensible`."""
        self.folder, self.resumable, self.extensible = folder, resumable, extensible
        self.data_key: str | None = None  # None if it is not known
        self.best: float | None = None
        self.rows: list[dict[str, float]] = []
        self.paused = False  # by the time limit, so the run is not finished
        self._unwritten: dict[str, torch.Tensor] = {}  # the best weights, if the file is older
        self._stopped_early, self._logged = False, -math.inf
        self._open_epoch()

    def _open_epoch(self, loss: float = 0.0, batches: int = 0, seconds: float = 0.0) -> None:
        self._loss: torch.Tensor | float = loss
        self._batches, self._earlier_seconds, self._began = batches, seconds, time.perf_counter()

    @property
    def _seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began

    def state_dict(self) -> dict[str, Any]:
        return {
            "best": self.best,
            "rows": self.rows,
            "paused": self.paused,
            "stopped_early": self._stopped_early,
            "ranks": 1,  # the batches that a step took; up to 1.2, one for each rank
            "data": self.data_key,
            "epoch_so_far": [float(self._loss), self._batches, self._seconds],
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self.rows = state_dict["best"], state_dict["rows"]
        self._stopped_early = state_dict["stopped_early"]
        self._open_epoch(*state_dict["epoch_so_far"])

    def on_fit_start(self, trainer: Trainer, model: LightningModule) -> None:
        trainer.should_stop = self._stopped_early

    def on_train_epoch_start(self, trainer: Trainer, model: LightningModule) -> None:
        self._open_epoch()
        cast(Decoder, model).evaluation = None

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, *_: Any) -> None:
        self._loss, self._batches = self._loss + outputs["loss"].detach(), self._batches + 1

    def save(self, trainer: Trainer, is_over: bool = False) -> None:
        require_finite(trainer.lightning_module)
        self._write_results(trainer)  # first, since the checkpoint has the score of that model
        if self.extensible if is_over else self.resumable:
            trainer.save_checkpoint(self.folder / CHECKPOINT, weights_only=False)

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        if not self._batches or self.paused:  # a pause cuts the epoch short
            return
        require_finite(model)
        scores = model.evaluation.mean if model.evaluation else {}
        self.rows.append(
            {
                "epoch": trainer.current_epoch,
                "step": trainer.global_step,
                "seconds": round(self._seconds, 3),
                "train/loss": float(self._loss) / self._batches,
            }
            | {f"val/{name}": value for name, value in scores.items()}
        )
        self._open_epoch()
        self._stopped_early = trainer.should_stop and can_stop_early(trainer)
        # Until there is a validation score, the latest model counts as the best.
        score = model.evaluation.score if model.evaluation else None
        if self.best is None or (score is not None and score > self.best):
            chosen = {k: v for k, v in model.state_dict().items() if not v.is_floating_point()}
            weights, self.best = checkpoint_weights(trainer) | chosen, score
            if trainer.is_global_zero:
                self._unwritten = {name: tensor.clone() for name, tensor in weights.items()}
        if trainer.is_global_zero and time.monotonic() - self._logged > _LOG_SECONDS:
            self._write_log()

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        self._write_results(trainer)
        if self.paused and self.best is None and trainer.is_global_zero:
            model.save(self.folder / MODEL_FILE, overwrite=True)

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        with suppress(EmgzooError, RuntimeError):  # the disk or the GPU may be what has failed
            self._write_results(trainer)

    def on_fit_end(self, trainer: Trainer, model: Any) -> None:
        """Spawned ranks are new processes for the test, so it reads all from the folder."""
        if not trainer.is_global_zero:
            return
        # Stochastic weight averaging gives its result only now, and no epoch stands for that.
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        averages = any(isinstance(each, StochasticWeightAveraging) for each in callbacks)
        is_better = averages and not (self.paused or self._stopped_early)
        if is_better or not (self.folder / MODEL_FILE).exists():  # as when it has taken no step
            model.save(self.folder / MODEL_FILE, overwrite=True)
        seconds = sum(row["seconds"] for row in self.rows)
        seconds += self._seconds if self._batches else 0
        outcome = {"finished": not self.paused, "best_validation_score": self.best}
        add_notes(self.folder, outcome=outcome | {"training_seconds": round(seconds, 1)})

    def _write_results(self, trainer: Trainer) -> None:
        if self._unwritten:
            model = cast(Decoder, trainer.lightning_module)
            save_model(model, self.folder / MODEL_FILE, self._unwritten)
            self._unwritten = {}
        if self.rows and trainer.is_global_zero:
            self._write_log()

    def _write_log(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(key for row in self.rows for key in row)))
        writer.writeheader()
        writer.writerows(self.rows)
        write_text(self.folder / LOG, text.getvalue())
        self._logged = time.monotonic()

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        if stage == "test":
            model.evaluation = None
            best = read_weights(self.folder / MODEL_FILE) if trainer.is_global_zero else {}
            model.load_state_dict(trainer.strategy.broadcast(best))

    def teardown(self, trainer: Trainer, model: Any, stage: str) -> None:
        if stage == "test" and trainer.is_global_zero:
            scores = model.evaluation or Evaluation(0, {}, {}, {})  # the test may be turned off
            results = notes_of(self.folder)["outcome"] | {
                "mean": scores.mean,
                "subjects": scores.subjects,
                "windows": scores.windows,
                "look_ahead_seconds": model.front_end.look_ahead,
                "parameters": sum(weights.numel() for weights in model.parameters()),
                "training": without_fingerprints(model.provenance.get("training")),
            }
            write_json(self.folder / RESULTS, results)
            if results["finished"] and not self.extensible:
                (self.folder / CHECKPOINT).unlink(missing_ok=True)
