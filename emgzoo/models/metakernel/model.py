"""A meta-learned kernel: pretraining learns how to calibrate, and calibration is one solve.

It follows deep kernel transfer (Patacchiola et al. 2020) and differentiable closed-form solvers
(Bertinetto et al. 2019).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.adaptation.change import Change
from emgzoo.adaptation.memory import Memory
from emgzoo.adaptation.population import as_strangers_wear_it, population_memory
from emgzoo.data.batches import Batch, gather, to_device
from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly, spread_over_classes
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, unknown
from emgzoo.losses.multi_task import class_loss, gap_free_mse
from emgzoo.losses.ridge import solve_kernel_ridge
from emgzoo.losses.tensors import full_precision, one_hot
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.tuning import Plan
from emgzoo.models.metakernel.channel_statistics import POOLED_SIZE, ChannelStatistics
from emgzoo.models.metakernel.discriminant import Discriminant
from emgzoo.models.metakernel.effort import effort_logits, fit_effort, overall_amplitude
from emgzoo.models.metakernel.frame_encoder import FrameEncoder
from emgzoo.models.metakernel.readout import (
    BASIS_SIZE,
    JOINT_STATISTICS,
    JointReadout,
    SampleWeights,
)
from emgzoo.models.metakernel.stored import Solution, Stored
from emgzoo.models.metakernel.window_encoder import WindowEncoder
from emgzoo.models.registry import register_architecture
from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL, TARGETS

_ENCODERS = ("window", "frame")
_EFFORT = "effort"
_UNFAMILIAR_WEIGHT = 0.3
_ENCODED_VALUES = 2**19
_DENSEST_SUPPORT = 0.08  # seconds; closer windows add time and nothing else


@register_architecture
class MetaKernel(Decoder):
    """Kernel ridge regression on a pretrained embedding. docs/metakernel.md has the equations.

    Args:
        targets: What it learns. Each has an embedding and a kernel of its own.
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
    """

    __module__ = "emgzoo.models.metakernel"  # as run folders name it
    architecture = "metakernel"
    default_outputs: ClassVar[dict[str, int]] = {"angles": 10}
    default_front_end: ClassVar[dict[str, Any]] = {"window": 3.84}
    learns_from_episodes = True

    def __init__(
        self,
        targets: Sequence[str] = ("angles",),
        width: int = 48,
        size: int = 12,
        bins: int = 20,
        looks: int = 8,
        most_support: int = 4096,
        learning_rate: float = 3e-3,
        encoder: str = "window",
        population: bool = False,
        level_by_effort: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(learning_rate=learning_rate, **options)
        for name in targets:
            if name not in TARGETS:
                raise unknown("target", name, TARGETS)
        self.targets, self.most_support = tuple(targets), most_support
        self.population = population
        frames, features = self.front_end.frames, self.front_end.values_per_channel
        if encoder not in _ENCODERS:
            raise unknown("encoder", encoder, _ENCODERS)
        sizes, noise_frames = (features, len(targets), width, size), self.front_end.noise_frames
        self.encoder: FrameEncoder | WindowEncoder = (
            FrameEncoder(*sizes)
            if encoder == "frame"
            else WindowEncoder(frames, *sizes, bins, looks, noise_frames)
        )
        classified = [name for name in targets if name in CLASS_TARGETS and encoder == "frame"]
        self.discriminants = nn.ModuleDict({name: Discriminant() for name in classified})
        # For each target, the logarithms of a, of the ridge, and of the scale of class logits.
        self.kernel = nn.Parameter(torch.tensor([[0.0, -3.0, 1.5]] * len(targets)))
        # Saved models name the channel statistics `wearer`, and the sample weights `distrust`.
        self.wearer = Stored(whitening=(self.frame_size,), traits=(self.encoder.statistics_size,))
        embedding = self.channels * size + POOLED_SIZE
        self.distrust, self.readout = SampleWeights(), JointReadout()
        self.solutions = nn.ModuleDict()
        for name, count in self.outputs.items():
            regressed = count if name in CLASS_TARGETS else count * BASIS_SIZE
            shapes = {"support": (embedding,), "weights": (regressed,), "mean": ()}
            shapes |= {"seen": (count,), "habits": (JOINT_STATISTICS,)}
            if name in classified:
                shapes |= {"whitening": (embedding,), "class_means": (embedding,)}
            self.solutions[name] = Stored(**shapes)
        if level_by_effort and set(CLASS_TARGETS) <= set(self.outputs):
            self.solutions[_EFFORT] = Stored(means=(self.outputs["force_level"],), traits=(2,))

    @property
    def target_names(self) -> tuple[str, ...]:
        return self.targets

    @property
    def reads_effort(self) -> bool:
        return _EFFORT in self.solutions

    @property
    def needs_calibration(self) -> bool:
        return not len(self.wearer.get_buffer("traits"))

    def _numbers(self, batch: Batch) -> dict[str, Tensor]:
        """Each target that the batch has, as (windows, outputs), with NaN where it is unknown."""
        numbers = {}
        for name in (name for name in self.outputs if name in batch):
            values = batch[name]
            if name in CLASS_TARGETS:
                # An episode may have fewer or more gestures than the model's own data.
                count = len(batch[f"{name}_ids"]) if f"{name}_ids" in batch else self.outputs[name]
                classes = one_hot(values, count).to(self.kernel.dtype)
                values = classes.masked_fill((values == NO_LABEL)[:, None], torch.nan)
            numbers[name] = values[:, -1] if values.ndim == 3 else values
        return numbers

    def _similarity(self, name: str, queries: Tensor, support: Tensor) -> Tensor:
        """Two more columns make 1 + a d² a single product, with no pass over its result."""
        a = self.kernel[self.targets.index(name), 0].exp()
        q, s = (x.square().sum(dim=1, keepdim=True) for x in (queries, support))
        left = torch.cat([-2 * a * queries, a * q + 1, a.expand_as(q)], dim=1)
        right = torch.cat([support, torch.ones_like(s), s], dim=1)
        product = left @ right.T
        return product.clamp(min=1).rsqrt() if product.requires_grad else product.clamp_(1).rsqrt_()

    def _solve(self, embeddings: Tensor, support: Batch) -> dict[str, Solution]:
        solutions = {}
        for name, values in self._numbers(support).items():
            index, known = self.targets.index(name), support.get(f"{name}_rows")
            if known is None:
                known = (~values.isnan().any(dim=1)).nonzero()[:, 0]
            if not len(known):  # a rare target can miss an episode; it then predicts its mean
                known = torch.arange(len(values), device=values.device)
                values = torch.zeros_like(values)
            points, values = embeddings[index, known], values[known]
            kernel = self._similarity(name, points, points)
            ridge = (self.kernel[index, 1].exp() + 1e-3) * self.distrust(kernel, values, points)
            angles, joints = values[:0], values.new_zeros(0, JOINT_STATISTICS)
            if name not in CLASS_TARGETS:
                values, joints = self.readout.target_basis(values, points)
                angles = values[:, ::BASIS_SIZE]
            mean = values.mean(dim=0)
            weights = solve_kernel_ridge(kernel, values - mean, ridge)
            fitted = (
                self._discriminant(name).fit(points, values) if name in self.discriminants else ()
            )
            solutions[name] = Solution(points, weights, mean, angles, joints, *fitted)
        return solutions

    def _regress(self, embeddings: Tensor, solutions: dict[str, Solution]) -> dict[str, Tensor]:
        outputs = {}
        for name, (support, weights, mean, angles, joints, *fitted) in solutions.items():
            index = self.targets.index(name)
            similarity = self._similarity(name, embeddings[index], support)
            values = similarity @ weights + mean
            if name in CLASS_TARGETS:
                outputs[name] = values * self.kernel[index, 2].exp()
                if name in self.discriminants:
                    outputs[name] += self._discriminant(name)(embeddings[index], *fitted)
            else:
                outputs[name] = self.readout(values, similarity, angles, joints, embeddings[index])
        return outputs

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        """Calibrate on an episode's support, and decode its queries."""
        support, query = batch["support"], batch["query"]
        with torch.autocast(self.device.type, enabled=False), torch.no_grad():
            statistics = self.encoder.describe(support["windows"], self._numbers(support))
        windows = torch.cat([support["windows"], query["windows"]])
        embeddings = full_precision(self.encoder(windows, statistics))
        known, asked = embeddings.split([len(support["windows"]), len(query["windows"])], dim=1)
        with torch.autocast(self.device.type, enabled=False):
            outputs = self._regress(asked, self._solve(known, support))
            if self.reads_effort and not self.training and set(CLASS_TARGETS) <= set(outputs):
                self._add_effort(outputs, query["windows"], self._fit_effort(support))
            return outputs

    def _amplitude(self, windows: Tensor) -> Tensor:
        return overall_amplitude(windows, windows.new_tensor(self.front_end.amplitude_mask))

    def _fit_effort(self, support: Batch) -> Sequence[Tensor]:
        labels = self._numbers(support)
        return fit_effort(
            self._amplitude(support["windows"]), *map(labels.__getitem__, CLASS_TARGETS)
        )

    def _add_effort(
        self, outputs: dict[str, Tensor], windows: Tensor, fitted: Sequence[Tensor]
    ) -> None:
        outputs["force_level"] += effort_logits(
            self._amplitude(windows), outputs["gesture"], *fitted
        )

    def on_fit_start(self) -> None:
        if self.trainer.precision in ("bf16-true", "16-true"):
            raise EmgzooError(
                f"metakernel cannot solve its kernel in {self.trainer.precision}; "
                "use bf16-mixed or 16-mixed"
            )
        super().on_fit_start()

    def loss(self, batch: Batch) -> Tensor:
        query, outputs = batch["query"], self.evaluation_outputs(batch)
        terms = [
            class_loss(values, query[name])
            if name in CLASS_TARGETS
            else gap_free_mse(values, self._numbers({name: query[name]})[name])
            for name, values in outputs.items()
        ]
        if "unfamiliar" in query:  # a gesture that calibration never saw should favour none
            surprise = -outputs["gesture"].log_softmax(dim=1).mean(dim=1)
            terms.append(_UNFAMILIAR_WEIGHT * (surprise * query["unfamiliar"]).mean())
        idle: list[nn.Module] = [self.readout] if set(outputs) <= set(CLASS_TARGETS) else []
        idle += [module for name, module in self.discriminants.items() if name not in outputs]
        # DDP wants a gradient for every weight.
        terms += [0 * weights.sum() for module in idle for weights in module.parameters()]
        return torch.stack(terms).sum()

    def calibrate(self, table: FrameTable, plan: Plan | None = None) -> None:
        """One solve, on windows spread evenly over the table, or over its gestures."""
        ends = table.window_ends
        count = min(self.most_support, -(-len(ends) // self.front_end.rows(_DENSEST_SUPPORT)))
        if isinstance(self.encoder, FrameEncoder) and "gesture" in table.targets:
            ends = table.settled(ends, self.front_end.warm_up_frames)
            ends = spread_over_classes(ends, table.targets["gesture"][ends], count)
        self._solve_on(table, spread_evenly(ends, count))

    @torch.no_grad()
    def _solve_on(self, table: FrameTable, ends: np.ndarray) -> None:
        assert self.pipeline is not None
        support = to_device(gather(table, self.pipeline, ends), self.device)
        windows = support["windows"]
        statistics = self.encoder.describe(windows, self._numbers(support))
        parts = windows.split(max(1, _ENCODED_VALUES // windows[0].numel()))
        embeddings = torch.cat([self.encoder(part, statistics) for part in parts], dim=1)
        self.wearer.store(statistics)
        for name, solution in self._solve(embeddings, support).items():
            self._stored(name).store(solution)
        if self.reads_effort:
            self._stored(_EFFORT).store(self._fit_effort(support))

    def on_train_epoch_end(self) -> None:
        data = self._data()
        if not self.population or data is None or self.pipeline is None:
            return
        memory = population_memory(data.training_tables(), self.pipeline)
        table = as_strangers_wear_it(memory, self.pipeline).table(self.pipeline)
        self.pipeline = replace(self.pipeline, repair=Repair.fit(table.frames, self.front_end))
        self.memory, self.provenance["population"] = memory, {"averages": len(memory)}
        self._solve_on(table, table.window_ends)

    def _discriminant(self, name: str) -> Discriminant:
        return cast(Discriminant, self.discriminants[name])

    def _stored(self, name: str) -> Stored:
        stored = self.solutions[name]
        assert isinstance(stored, Stored)
        return stored

    def forward(self, windows: Tensor) -> dict[str, Tensor]:
        self.fitted_pipeline()
        solutions = {name: Solution(*self._stored(name).tensors()) for name in self.outputs}
        embeddings = self.encoder(windows, ChannelStatistics(*self.wearer.tensors()))
        outputs = self._regress(embeddings, solutions)
        if self.reads_effort:
            self._add_effort(outputs, windows, self._stored(_EFFORT).tensors())
        return outputs

    def features(self, windows: Tensor) -> Tensor:
        """The embeddings that the kernels compare, those of all targets side by side."""
        return self.encoder(windows, ChannelStatistics(*self.wearer.tensors())).transpose(0, 1)

    def decode(self, windows: Tensor) -> dict[str, Tensor]:
        return self(windows)

    def adopt(self, pipeline: Pipeline) -> list[str]:
        """A calibration belongs to the scalers that it was made with, so it is dropped."""
        super().adopt(pipeline)
        for stored in (self.wearer, *map(self._stored, self.solutions)):
            stored.store([tensor[:0] for tensor in stored.tensors()])
        return []

    @property
    def adapts_weights(self) -> bool:
        return "gesture" in self.outputs and self.front_end.reads_one_frame

    def on_channels_changed(self) -> None:
        assert self.memory is not None
        pipeline = self.fitted_pipeline()
        self.calibrate(self.memory.with_dead_channels_filled(pipeline).table(pipeline))

    def adapt_to(self, change: Change, today: Memory, plan: Callable[[FrameTable], Plan]) -> None:
        """With gestures: move the memory to today's channels, add today's frames, and solve."""
        if change.moved is None or not self.adapts_weights:
            super().adapt_to(change, today, plan)
            return
        pipeline, memory = self.fitted_pipeline(), change.moved
        was_off = pipeline.channels_off
        repair = Repair.fit(memory.frames, self.front_end, change.dead)
        self.pipeline = pipeline = replace(pipeline, repair=repair)
        if change.learnt is not None and change.learnt.labelled.any():
            filled = replace(change.learnt, frames=pipeline.realigned(change.learnt.frames))
            memory = memory.followed_by(filled, self.front_end)
        elif change.is_nothing and np.array_equal(repair.off, was_off):
            return
        # The support loses the dead channels too, but the memory keeps them for their return.
        table = memory.with_dead_channels_filled(pipeline).table(pipeline)
        self.adopt(replace(table.fit_pipeline(self.front_end), repair=repair))
        self.memory = memory
        self.calibrate(table)
