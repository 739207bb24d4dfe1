"""A meta-learned kernel: pretraining learns how to calibrate, and calibration is one solve.

It follows deep kernel transfer (Patacchiola et al. 2020) and differentiable closed-form solvers
(Bertinetto et al. 2019).
"""

from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.adaptation.population import as_strangers_wear_it, population_memory
from emgzoo.data.consumers import checked_targets
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.data.windows import Windows
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.output import FAMILIARITY
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, unknown
from emgzoo.inference.torch_engine import Network
from emgzoo.models.core.evaluation import data_of
from emgzoo.models.core.familiarity import judged_network
from emgzoo.models.core.plain import has_hooks, overrides
from emgzoo.models.metakernel.deep_kernel import EFFORT, DeepKernel
from emgzoo.models.metakernel.discriminant import Discriminant
from emgzoo.models.metakernel.effort import Effort
from emgzoo.models.metakernel.frame_encoder import FrameEncoder
from emgzoo.models.metakernel.free_hand import FreeHand, freedom
from emgzoo.models.metakernel.kernel import POOLED_SIZE, ChannelStatistics, SupportFamiliarity
from emgzoo.models.metakernel.pairs import Combiner
from emgzoo.models.metakernel.readout import (
    BASIS_SIZE,
    JOINT_STATISTICS,
    JointReadout,
    SampleWeights,
)
from emgzoo.models.metakernel.stored import Solution, Stored
from emgzoo.models.metakernel.support import reduced, support_rows, with_long_holds
from emgzoo.models.metakernel.window_encoder import WindowEncoder
from emgzoo.recording import Recording
from emgzoo.recording.arrays import CLASS_TARGETS, TARGETS

_ENCODERS = ("window", "frame")
_ENCODED_VALUES = 2**19


class MetaKernel(DeepKernel):
    """Kernel ridge regression on a pretrained embedding. docs/models.md has the equations.

    Args:
        targets: What it learns; by default angles.
        width: Of the network that reads one channel.
        size: Numbers in each channel's embedding.
        bins: Spans, longer into the past, that a window is averaged over.
        looks: Attention heads over time, each of which reads all channels at one moment.
        most_support: Calibration keeps at most this many windows, spread evenly. This bounds
            its memory, and the cost of a prediction.
        encoder: "window" follows a movement over time. "frame" reads one frame of a held gesture,
            adds a discriminant to the kernel, and has no use for `bins` and `looks`.
        population: After training, calibrate on averages of all the training people, so that the
            model decodes a new wearer of the same device without `finetune`.
        level_by_effort: Also read the force level off the amplitude within the decoded gesture.
            This has no weights, and plays no part in training.
        free_hand: The share of the angles that comes from a small network, if the hand moves freely
            during calibration. Only calibration trains that network.
        pairs: Have weights that say how two gestures add up, for `finetune`'s `combine`.
        kernels: The targets that have an embedding and a kernel of their own; by default its
            `targets`. One that it is given later borrows those of the likest.
    """

    architecture = "metakernel"
    has_closed_form = True
    default_outputs: ClassVar[dict[str, int]] = {"angles": 10}
    default_front_end: ClassVar[dict[str, Any]] = {"window": 3.84}

    def __init__(
        self,
        targets: list[str] | dict[str, float] | None = None,
        width: int = 48,
        size: int = 12,
        bins: int = 20,
        looks: int = 8,
        most_support: int = 4096,
        learning_rate: float = 3e-3,
        encoder: str = "window",
        population: bool = False,
        level_by_effort: bool = False,
        free_hand: float = 0.0,
        pairs: bool = False,
        kernels: list[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(learning_rate=learning_rate, targets=targets, **options)
        self.kernels = self.hparams["kernels"] = list(checked_targets(kernels or self.target_names))
        self.most_support, self.population = most_support, population
        frames, features = self.front_end.frames, self.front_end.values_per_channel
        if encoder not in _ENCODERS:
            raise unknown("encoder", encoder, _ENCODERS)
        sizes, noise_frames = (
            (features, len(self.kernels), width, size),
            self.front_end.noise_frames,
        )
        self.encoder = (
            FrameEncoder(*sizes)
            if encoder == "frame"
            else WindowEncoder(frames, *sizes, bins, looks, noise_frames, "angles" in self.kernels)
        )
        classified = [name for name in self.kernels if name in CLASS_TARGETS and encoder == "frame"]
        self.discriminants = nn.ModuleDict({name: Discriminant() for name in classified})
        # For each kernel, the logarithms of a, of the ridge, and of the scale of class logits.
        self.kernel = nn.Parameter(torch.tensor([[0.0, -3.0, 1.5]] * len(self.kernels)))
        self.channel_stats = Stored(
            whitening=(self.frame_size,), traits=(self.encoder.statistics_size,)
        )
        embedding = self.channels * size + POOLED_SIZE
        self.sample_weights, self.readout = SampleWeights(), JointReadout()
        self.solutions = nn.ModuleDict()
        for name, count in self.outputs.items():
            regressed = count if name in CLASS_TARGETS else count * BASIS_SIZE
            shapes = {"support": (embedding,), "weights": (regressed,), "mean": ()}
            shapes |= {"seen": (count,), "habits": (JOINT_STATISTICS,)}
            if self._discriminant(name):
                shapes |= {"whitening": (embedding,), "class_means": (embedding,)}
            self.solutions[name] = Stored(**shapes)
        if level_by_effort and set(CLASS_TARGETS) <= set(self.outputs):
            self.solutions[EFFORT] = Effort(self.outputs["force_level"], self.front_end)
        if not 0 <= free_hand <= 1:
            raise EmgzooError(f"free_hand is {free_hand}; give a share from 0 to 1")
        has_second_opinion = free_hand and "angles" in self.outputs
        self.free_hand = FreeHand(frames, self.frame_size) if has_second_opinion else None
        self.combiner = Combiner(features) if pairs else None
        self.cuda_graphs = False if pairs else None  # their loss takes numbers from the host
        self._for_subject: dict[str | None, MetaKernel] = {}

    @property
    def can_decode(self) -> bool:
        return len(self.channel_stats.get_buffer("traits")) > 0

    def calibrate(self, table: FrameTable) -> None:
        pipeline, by_gesture = cast(Pipeline, self.pipeline), isinstance(self.encoder, FrameEncoder)
        self._solve_on(table, support_rows(table, pipeline, self.most_support, by_gesture))

    @torch.no_grad()
    def _solve_on(self, table: FrameTable, ends: np.ndarray) -> None:
        assert self.pipeline is not None
        source = Windows(table, self.pipeline).to(self.device)
        support = shown = source.batch(ends)
        windows = support["windows"]
        statistics = self.encoder.describe(windows, self._numbers(support))
        if isinstance(self.encoder, WindowEncoder):
            shown = with_long_holds(source, ends, support, self.most_support)
        parts = shown["windows"].split(max(1, _ENCODED_VALUES // windows[0].numel()))
        embeddings = torch.cat([self.encoder(part, statistics) for part in parts], dim=1)
        self.channel_stats.store(statistics)
        for name, solution in self._solve(embeddings, shown, is_episode=False).items():
            self._stored(name).store(solution)
        if effort := self._effort:
            effort.store(effort.fit(windows, self._numbers(support)))
        if self.combiner and (gestures := self.pipeline.gestures):
            self.combiner.fit(gestures, self.provenance.get("calibration", {}).get("combined", []))
        if self.free_hand:
            share = self.hparams["free_hand"] * freedom(table, self.front_end.step)
            self.free_hand.fit(windows, support["angles"], share)

    @property
    def _support_size(self) -> int:
        return max(len(self._stored(name).get_buffer("support")) for name in self.outputs)

    def _with_support(self, count: int) -> Self:
        """A copy that decodes nearly alike from at most this many points for each target."""
        other = self.copy()
        for name in other.outputs:
            stored, a = other._stored(name), other.kernel[other._kernel_of(name), 0].exp()
            stored.store(reduced(Solution(*stored.tensors()), a.detach(), count))
        return other

    def _solve_for_population(self, data: RecordingsDataModule | None) -> None:
        if not self.population or data is None or self.pipeline is None:
            return
        memory = population_memory(data.training_tables(), self.pipeline)
        table = as_strangers_wear_it(memory, self.pipeline).table(self.pipeline)
        self.pipeline = replace(self.pipeline, repair=Repair.fit(table.frames, self.front_end))
        self.memory, self.provenance["population"] = memory, {"averages": len(memory)}
        self._solve_on(table, table.window_ends)

    def prepare_for(self, data: RecordingsDataModule, stage: str) -> None:
        super().prepare_for(data, stage)
        if stage == "fit":  # so that a callback's copy, for averaging, has tensors of the same size
            self._solve_for_population(data)

    def on_train_epoch_end(self) -> None:
        self._solve_for_population(data_of(self))

    def on_train_end(self) -> None:
        super().on_train_end()
        self._solve_for_population(data_of(self))  # a callback may have put in averaged weights

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Its weights may be averaged, or newer than the last solve."""
        if self.population and data_of(self) and self.trainer.state.fn == "fit":
            (other := self.copy()).load_state_dict(checkpoint["state_dict"])
            other._solve_for_population(data_of(self))
            checkpoint["state_dict"] = other.state_dict()
        super().on_save_checkpoint(checkpoint)

    def _stored(self, name: str) -> Stored:
        stored = self.solutions[name]
        assert isinstance(stored, Stored)
        return stored

    def forward(self, windows: Tensor) -> dict[str, Tensor]:
        return self._read_out(windows)[0]

    def _embed(self, windows: Tensor) -> Tensor:
        self.fitted_pipeline()
        return self.encoder(windows, ChannelStatistics(*self.channel_stats.tensors()))

    @property
    def _located_by(self) -> str:
        """The target whose embedding says how familiar a window is."""
        return min(self.outputs, key=TARGETS.index)

    def _network(self) -> Network:
        """A window is as familiar as it is near to the support."""
        self.fitted_pipeline()
        support = self._stored(self._located_by).get_buffer("support")
        a = self.kernel[self._kernel_of(self._located_by), 0].detach().exp()
        return judged_network(
            self, support, lambda *_: SupportFamiliarity(support, a), self._decode_and_locate
        )

    def _decode_and_locate(self, windows: Tensor) -> dict[str, Tensor]:
        """One pass serves both, unless a subclass or a hook changes the outputs."""
        outputs, remote = self._read_out(windows)
        if has_hooks(self) or overrides(self, MetaKernel, "forward", "decode"):
            outputs = self.decode(windows)
        return outputs | {FAMILIARITY: remote[self._located_by]}

    def _read_out(self, windows: Tensor) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        solutions = {name: Solution(*self._stored(name).tensors()) for name in self.outputs}
        motions = self.combiner.calibrated.get_buffer("motions") if self.combiner else None
        outputs, remote = self._regress(self._embed(windows), solutions, motions)
        if effort := self._effort:
            outputs["force_level"] += effort(windows, outputs["gesture"], effort.tensors())
        if self.free_hand:
            outputs["angles"] = self.free_hand(windows, outputs["angles"])
        return outputs, remote

    def features(self, windows: Tensor) -> Tensor:
        """The embeddings that the kernels compare, those of all its targets side by side."""
        used = sorted(set(map(self._kernel_of, self.target_names)))
        return self._embed(windows)[used].transpose(0, 1)

    def require_fit(self) -> None:
        """It decodes nothing until it is calibrated, so there is nothing to try."""

    def set_pipeline(self, pipeline: Pipeline) -> set[str]:
        """A calibration belongs to the scalers that it was made with, so it is dropped."""
        replaced = super().set_pipeline(pipeline)
        for module in self.modules():
            if isinstance(module, Stored):
                module.forget()
        return replaced

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        """As in a test, it is first calibrated on the subject's training stretches."""
        data = data_of(self)
        if self.can_decode or data is None or not isinstance(batch, Recording):
            return super().predict_step(batch)
        if batch.subject not in self._for_subject:
            if not (own := data.load_part("train", batch.subject)):
                return super().predict_step(batch)
            self._for_subject.clear()
            copy = self.copy()
            widths = target_widths(map(vars, own), self.target_names)
            table = FrameTable.in_memory(own, self.front_end, widths)
            copy.set_pipeline(table.fit_pipeline(self.front_end))
            copy.calibrate(table)
            copy.provenance["calibration"] = {}
            self._for_subject = {batch.subject: copy}
        return self._for_subject[batch.subject].predict_step(batch)

    def on_predict_end(self) -> None:
        self._for_subject = {}
