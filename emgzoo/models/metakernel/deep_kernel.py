"""Kernel regression on an embedding, and the episodes that train it through the solve."""

from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.data.batches import Batch, EvaluationBatches, TrainingBatches
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.episodes.batches import CalibratedEvaluationBatches
from emgzoo.errors import EmgzooError
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.losses import SHARPNESS, full_precision, multi_task_loss, solve_kernel_ridge
from emgzoo.models.metakernel.discriminant import Discriminant
from emgzoo.models.metakernel.effort import Effort
from emgzoo.models.metakernel.frame_encoder import FrameEncoder
from emgzoo.models.metakernel.kernel import numbers_of, remoteness, similarity, similarity_at
from emgzoo.models.metakernel.pairs import Combiner
from emgzoo.models.metakernel.readout import (
    BASIS_SIZE,
    JOINT_STATISTICS,
    JointReadout,
    SampleWeights,
)
from emgzoo.models.metakernel.stored import Solution
from emgzoo.models.metakernel.window_encoder import WindowEncoder
from emgzoo.recording.arrays import CLASS_TARGETS

EFFORT = "effort"
_UNFAMILIAR_WEIGHT = 0.3
# For classes from a window, as chosen on DB1's pretraining people. Beyond a repetition's windows a
# smaller penalty is better, and the scale that episodes teach is too sure of a whole recording.
_RIDGE_BY_SUPPORT, _CAUTION = ((1700, 4096), (1.0, 0.3)), 0.8
_LIKEST = {  # whose kernel a target borrows, if it has none of its own
    "angles": ("gesture", "force", "force_level"),
    "gesture": ("angles", "force_level", "force"),
    "force": ("force_level", "angles", "gesture"),
    "force_level": ("force", "gesture", "angles"),
}


class DeepKernel(Decoder):
    """What `MetaKernel` does for any support. That builds these parts, and keeps one person's."""

    kernels: list[str]
    encoder: FrameEncoder | WindowEncoder
    kernel: nn.Parameter
    sample_weights: SampleWeights
    readout: JointReadout
    discriminants: nn.ModuleDict
    solutions: nn.ModuleDict
    combiner: Combiner | None

    @property
    def _effort(self) -> Effort | None:
        return cast(Effort, self.solutions[EFFORT]) if EFFORT in self.solutions else None

    def _kernel_of(self, name: str) -> int:
        return next(self.kernels.index(n) for n in (name, *_LIKEST[name]) if n in self.kernels)

    def _discriminant(self, name: str) -> Discriminant | None:
        own = self.kernels[self._kernel_of(name)]
        has_one = name in CLASS_TARGETS and own in self.discriminants
        return cast(Discriminant, self.discriminants[own]) if has_one else None

    def frame_outputs(self) -> list[str]:
        return []

    def _numbers(self, batch: Batch) -> dict[str, Tensor]:
        return numbers_of(batch, self.outputs, self.kernel.dtype)

    def _solve(
        self, embeddings: Tensor, support: Batch, is_episode: bool = True
    ) -> dict[str, Solution]:
        solutions = {}
        for name, values in self._numbers(support).items():
            index, known = self._kernel_of(name), support.get(f"{name}_rows")
            if known is None:
                known = (~values.isnan().any(dim=1)).nonzero()[:, 0]
            if not len(known):  # a rare target can miss an episode; it then predicts its mean
                known = torch.arange(len(values), device=values.device)
                values = torch.zeros_like(values)
            points, values = embeddings[index, known], values[known]
            kernel = similarity(self.kernel[index, 0].exp(), points, points)
            factors = self.sample_weights(kernel, values, points)
            ridge = (self.kernel[index, 1].exp() + 1e-3) * factors
            angles, joints = values[:0], values.new_zeros(0, JOINT_STATISTICS)
            if name not in CLASS_TARGETS:
                values, joints = self.readout.target_basis(values, points)
                angles = values[:, ::BASIS_SIZE]
            elif not is_episode and not self._discriminant(name):
                share = float(np.interp(len(values), *_RIDGE_BY_SUPPORT))
                values, ridge = _CAUTION * values, share * ridge
            mean = values.mean(dim=0)
            weights = solve_kernel_ridge(kernel, values - mean, ridge)
            fitted = lda.fit(points, values) if (lda := self._discriminant(name)) else ()
            solutions[name] = Solution(points, weights, mean, angles, joints, *fitted)
        return solutions

    def _regress(
        self, embeddings: Tensor, solutions: dict[str, Solution], motions: Tensor | None
    ) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """For each target: its outputs, and how remote each point of its support is."""
        outputs, remote = {}, {}
        for name, (support, weights, mean, angles, joints, *fitted) in solutions.items():
            index = self._kernel_of(name)
            remote[name] = remoteness(self.kernel[index, 0].exp(), embeddings[index], support)
            kernel = similarity_at(remote[name])
            values = kernel @ weights + mean
            scale, lda = self.kernel[index, 2].exp(), self._discriminant(name)
            if name not in CLASS_TARGETS:
                outputs[name] = self.readout(values, kernel, angles, joints, embeddings[index])
            elif lda is None:  # only classes have taught a kernel its scale
                is_taught = self.kernels[index] in CLASS_TARGETS
                outputs[name] = values * (scale if is_taught else SHARPNESS / _CAUTION)
            elif name == "gesture" and self.combiner and motions is not None and len(motions):
                discriminant = partial(lda, embeddings[index], *fitted)
                outputs[name] = self.combiner.logits(values, scale, discriminant, motions)
            else:
                outputs[name] = values * scale + lda(embeddings[index], *fitted)
        return outputs, remote

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        """Calibrate on an episode's support, and decode its queries."""
        support, query = batch["support"], batch["query"]
        with torch.autocast(self.device.type, enabled=False), torch.no_grad():
            statistics = self.encoder.describe(support["windows"], self._numbers(support))
        windows = torch.cat([support["windows"], query["windows"]])
        embeddings = full_precision(self.encoder(windows, statistics))
        known, asked = embeddings.split([len(support["windows"]), len(query["windows"])], dim=1)
        with torch.autocast(self.device.type, enabled=False):
            outputs, _ = self._regress(asked, self._solve(known, support), batch.get("motions"))
            if (
                (effort := self._effort)
                and not self.training
                and set(CLASS_TARGETS) <= set(outputs)
            ):
                fitted = effort.fit(support["windows"], self._numbers(support))
                outputs["force_level"] += effort(query["windows"], outputs["gesture"], fitted)
            return outputs

    def on_fit_start(self) -> None:
        if self.trainer.precision in ("bf16-true", "16-true"):
            raise EmgzooError(
                f"metakernel cannot solve its kernel in {self.trainer.precision}; "
                "use bf16-mixed or 16-mixed"
            )

    def prepare_for(self, data: RecordingsDataModule, stage: str) -> None:
        super().prepare_for(data, stage)
        if stage == "fit" and data.episodes and data.episodes.combine:
            if self.combiner is None or not self.front_end.reads_one_frame:
                raise EmgzooError(
                    "episodes.combine needs model.pairs: true, and one frame; set them"
                )
            self.requires_grad_(False)
            self.combiner.requires_grad_(True)

    @property
    def naming(self) -> None:
        """It shares its weights among the channels, and is calibrated anew on what it scores."""

    def training_batches(self, data: RecordingsDataModule) -> TrainingBatches:
        return data.mixed_episodes()

    def evaluation_batches(self, data: RecordingsDataModule, part: str) -> EvaluationBatches:
        return CalibratedEvaluationBatches(data.windows(part), data.windows("train"))

    def log_gains(self, singles: Tensor, pairs: Tensor, chances: Tensor) -> Tensor:
        return (self.combiner or super().log_gains)(singles, pairs, chances)

    def loss(self, batch: Batch) -> Tensor:
        if self.combiner and "pairs" in batch:
            return self.combiner.loss(batch, self.front_end, self.evaluation_outputs)
        query, outputs = batch["query"], self.evaluation_outputs(batch)
        terms = [multi_task_loss(outputs, query, self.loss_weights)]
        if "unfamiliar" in query:  # a gesture that calibration never saw should favour none
            surprise = -outputs["gesture"].log_softmax(dim=1).mean(dim=1)
            terms.append(_UNFAMILIAR_WEIGHT * (surprise * query["unfamiliar"]).mean())
        idle: list[nn.Module] = [self.readout] if set(outputs) <= set(CLASS_TARGETS) else []
        idle += [module for name, module in self.discriminants.items() if name not in outputs]
        idle += [self.combiner] if self.combiner else []
        # DDP wants a gradient for every weight.
        terms += [0 * weights.sum() for module in idle for weights in module.parameters()]
        return torch.stack(terms).sum()
