"""Validation and test: each window is scored once and in time order, whichever rank decoded it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch.distributed as distributed

from emgzoo.data.batches import PADDING, Batch, EvaluationBatches
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.output import OutputStage
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.lightning_internals import attached_trainer, evaluation_source
from emgzoo.metrics.summary import HEADLINES, Scores, average, mean_curvature, score_subject
from emgzoo.models.core.masking import RECONSTRUCTION
from emgzoo.recording.arrays import runs

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

Outputs = dict[str, np.ndarray]
FORCE_OF_FRAMES = "force of frames"  # an output of (windows, frames, sensors)
_RECONSTRUCTION_R2 = "reconstruction_r2"
_EXAMPLE_ROWS = 1500


@dataclass(frozen=True)
class Evaluation:
    windows: int
    subjects: dict[str, Scores]
    mean: dict[str, float]
    example: dict[str, list[np.ndarray]]  # some predicted and true rows, to plot

    @property
    def score(self) -> float:
        """What picks the best epoch: the mean of each task's main score."""
        names = [name for name in (*HEADLINES, _RECONSTRUCTION_R2) if name in self.mean]
        return float(np.mean([self.mean[name] for name in names]))


def _collect(batches: list[Outputs]) -> tuple[np.ndarray, Outputs]:
    """The table rows that all ranks decoded, in order, and their outputs."""
    if distributed.is_available() and distributed.is_initialized():
        by_rank: list = [None] * distributed.get_world_size()
        distributed.all_gather_object(by_rank, batches)
        batches = [batch for rank in by_rank for batch in rank]
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    rows, order = np.unique(joined.pop("rows"), return_index=True)
    real = rows != PADDING
    return rows[real], {name: values[order[real]] for name, values in joined.items()}


def _rmsd_within_windows(
    table: FrameTable, pipeline: Pipeline, rows: np.ndarray, scaled: np.ndarray
) -> float:
    """As Li, Zhang et al. 2023 score force. Early frames of a window are decoded with hindsight."""
    front_end = pipeline.front_end
    frames = table.window_rows(rows - front_end.delay_frames, front_end.frames)
    errors = pipeline.targets["force"].decode(scaled) - table.targets["force"][frames]
    known = errors[~np.isnan(errors).any(axis=2)]
    return float(np.sqrt(np.square(known, dtype=float).mean(axis=0)).mean())


def _evaluate_reconstruction(table: FrameTable, rows: np.ndarray, sums: np.ndarray) -> Evaluation:
    """The share of the variance of a subject's hidden values that is explained."""
    owners = table.subjects[table.segment_of(rows)]
    subjects: dict[str, Scores] = {}
    for subject in dict.fromkeys(owners.tolist()):
        count, total, squares, errors = sums[owners == subject].sum(axis=0, dtype=float)
        spread = squares - total**2 / max(count, 1)
        subjects[subject] = {_RECONSTRUCTION_R2: float(1 - errors / spread) if spread > 0 else 0.0}
    return Evaluation(len(rows), subjects, average(list(subjects.values())), {})


def evaluate_windows(
    table: FrameTable, pipeline: Pipeline, rows: np.ndarray, outputs: Outputs
) -> Evaluation:
    if RECONSTRUCTION in outputs:
        return _evaluate_reconstruction(table, rows, outputs[RECONSTRUCTION])
    front_end, segments = pipeline.front_end, table.segment_of(rows)
    force_of_frames = outputs.pop(FORCE_OF_FRAMES, None)
    predicted: dict[str, dict[str, list]] = defaultdict(lambda: defaultdict(list))
    true: dict[str, dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for start, stop in runs(segments):
        subject = str(table.subjects[segments[start]])
        fields = OutputStage(pipeline)({name: x[start:stop] for name, x in outputs.items()})
        # A forward moving average is the backward one, read some rows later.
        later = np.minimum(np.arange(stop - start) + front_end.rows_ahead, stop - start - 1)
        for name in pipeline.targets:
            predicted[subject][name].append(fields[name][later])
            true[subject][name].append(
                table.targets[name][rows[start:stop] - front_end.delay_frames]
            )
    subjects = {}
    for subject, curves in predicted.items():
        subjects[subject] = score_subject(curves, true[subject])
        if "angles" in pipeline.targets:
            subjects[subject]["curvature"] = mean_curvature(curves["angles"])
        if force_of_frames is not None and "force_rmsd" in subjects[subject]:
            own = table.subjects[segments] == subject
            rmsd = _rmsd_within_windows(table, pipeline, rows[own], force_of_frames[own])
            subjects[subject]["force_rmsd_within_windows"] = rmsd
    first = next(iter(predicted))
    example = {
        name: [np.concatenate(side[first][name])[:_EXAMPLE_ROWS] for side in (predicted, true)]
        for name in pipeline.targets
    }
    return Evaluation(len(rows), subjects, average(list(subjects.values())), example)


def logs_for_itself(model: "Decoder") -> bool:
    """It does not if a LightningModule of the user's holds it, or no Trainer does."""
    return attached_trainer(model) is not None and model.trainer.lightning_module is model


def data_of(model: "Decoder") -> RecordingsDataModule | None:
    data = getattr(model.trainer, "datamodule", None) if logs_for_itself(model) else None
    return data if isinstance(data, RecordingsDataModule) else None


def _scored_table(model: "Decoder", part: str) -> FrameTable | None:
    """A Trainer keeps its last DataModule, even when it is given loaders in its place."""
    if (data := data_of(model)) is None:
        return None
    if (source := evaluation_source(model.trainer)) is data:
        return data.table(part)
    batches = getattr(source, "dataset", None)
    return batches.table if isinstance(batches, EvaluationBatches) else None


def evaluate_batch(model: "Decoder", part: str, batch: Batch, number: int, loader: int) -> Any:
    """Scores need our DataModule's frames. Any other loader gets only the loss."""
    if loader or _scored_table(model, part) is None:
        loss = model.loss(batch)
        if logs_for_itself(model):
            model.log(f"{part}/loss", loss, prog_bar=True, batch_size=1, sync_dist=True)
        return loss
    outputs = {k: v.float().cpu().numpy() for k, v in model.evaluation_outputs(batch).items()}
    if not number:  # the last one may have been interrupted
        model._evaluated.clear()
    model._evaluated.append(outputs | {"rows": batch["rows"].cpu().numpy()})
    return None


def finish_evaluation(model: "Decoder", part: str) -> None:
    batches, model._evaluated = model._evaluated, []
    if not batches or model.pipeline is None or (table := _scored_table(model, part)) is None:
        return
    rows, outputs = _collect(batches)
    chooses = part == "val" and not model.trainer.sanity_checking
    labels = table.encoded_targets(model.pipeline, rows) if chooses else None
    outputs = model.choose_outputs(outputs, labels)
    model.evaluation = scores = evaluate_windows(table, model.pipeline, rows, outputs)
    # Every rank holds all windows by now, so these need no further reduction.
    model.log_dict({f"{part}/{name}": x for name, x in scores.mean.items()}, sync_dist=True)
    model.log(f"{part}/score", scores.score, prog_bar=True, sync_dist=True)
