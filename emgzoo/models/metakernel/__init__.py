"""A meta-learned kernel: pretraining learns how to calibrate, and calibration is one solve.

It follows deep kernel transfer (Patacchiola et al. 2020) and differentiable closed-form solvers
(Bertinetto et al. 2019).
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgzoo.data.batches import Batch, gather, to_device
from emgzoo.data.episodes import spread_evenly
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import unknown
from emgzoo.losses.multi_task import class_loss, gap_free_mse
from emgzoo.losses.ridge import solve_kernel_ridge
from emgzoo.models.core.trainable import TrainableDecoder
from emgzoo.models.core.tuning import Plan
from emgzoo.models.metakernel.readout import FORMS, HABITS, Distrust, JointReadout
from emgzoo.models.metakernel.stored import Solution, Stored
from emgzoo.models.metakernel.window_encoder import TRAITS, KernelEncoder, Wearer
from emgzoo.recording import CLASS_TARGETS, NO_LABEL, TARGETS

_NOISE_FLOOR = 0.025
_ENCODED_VALUES = 2**19
_DENSEST_SUPPORT = 0.08  # seconds; closer windows add time and nothing else


class MetaKernel(TrainableDecoder):
    """Embeds each channel with shared weights, then regresses with the kernel (1 + a d²)^-1/2.

    Args:
        targets: What it learns. Each has an embedding and a kernel of its own.
        width: Of the network that reads one channel.
        size: Numbers in each channel's embedding.
        bins: Spans, longer into the past, that a window is averaged over.
        looks: Moments of the window that attention picks out.
        most_support: Calibration keeps at most this many windows, spread evenly. This bounds
            its memory, and the cost of a prediction.
    """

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
        **options: Any,
    ) -> None:
        super().__init__(learning_rate=learning_rate, **options)
        for name in targets:
            if name not in TARGETS:
                raise unknown("target", name, TARGETS)
        self.targets, self.most_support = tuple(targets), most_support
        frames, features = self.front_end.frames, self.front_end.values_per_channel
        self.encoder = KernelEncoder(frames, features, len(targets), width, size, bins, looks)
        # For each target, the logarithms of a, of the ridge, and of the scale of class logits.
        self.kernel = nn.Parameter(torch.tensor([[0.0, -3.0, 1.5]] * len(targets)))
        self.wearer = Stored(whitening=(self.frame_size,), traits=(TRAITS,))
        embedding = self.encoder.embedding_size(self.channels, size)
        self.distrust, self.readout = Distrust(), JointReadout()
        self.solutions = nn.ModuleDict()
        for name, count in self.outputs.items():
            regressed = count if name in CLASS_TARGETS else count * FORMS
            self.solutions[name] = Stored(
                support=(embedding,), weights=(regressed,), mean=(), seen=(count,), habits=(HABITS,)
            )

    @property
    def target_names(self) -> tuple[str, ...]:
        return self.targets

    @property
    def needs_calibration(self) -> bool:
        return not len(self.wearer.get_buffer("traits"))

    def _as_numbers(self, name: str, values: Tensor) -> Tensor:
        """A target as (windows, outputs), with NaN where it is unknown."""
        if name not in CLASS_TARGETS:
            return values[:, -1] if values.ndim == 3 else values
        one_hot = functional.one_hot(values.clamp(min=0), self.outputs[name]).float()
        return one_hot.masked_fill((values == NO_LABEL)[:, None], torch.nan)

    @torch.no_grad()
    def _meet(self, support: Batch) -> Wearer:
        """Whitening makes much of differences between channels that noise does not explain."""
        recent = support["windows"][:, -self.front_end.noise_frames :]
        now = recent[:, -1].flatten(1) - recent[:, -1].flatten(1).mean(dim=0)
        numbers = torch.cat([self._as_numbers(n, support[n]) for n in self.outputs], 1).nan_to_num()
        if "gesture" in self.outputs:
            classes = self._as_numbers("gesture", support["gesture"]).nan_to_num()
            noise = now - classes @ (classes.T @ now / classes.sum(dim=0).clamp(min=1)[:, None])
        elif recent.shape[1] > 1:
            noise = (recent - recent.mean(dim=1, keepdim=True)).flatten(2).flatten(0, 1)
        else:
            noise = now
        variances, axes = torch.linalg.eigh(noise.T @ noise / len(noise))
        whitening = 0.4 * (axes * (variances.clamp(min=0) + _NOISE_FLOOR).rsqrt()) @ axes.T
        numbers = (numbers - numbers.mean(dim=0)) / (numbers.std(dim=0, correction=0) + 1e-3)
        traits = [
            now.square().mean(dim=0).sqrt(),
            3 * noise.square().mean(dim=0).sqrt(),
            now.T @ now.mean(dim=1) / len(now),  # how much it moves with the other channels
            3 * (numbers.T @ now / len(now)).square().mean(dim=0).sqrt(),  # and with the targets
        ]
        return Wearer(whitening, torch.stack(traits, 1).view(recent.shape[2], -1, TRAITS).mean(1))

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
        for name in self.outputs:
            index, values = self.targets.index(name), self._as_numbers(name, support[name])
            known = ~values.isnan().any(dim=1)
            if not known.any():  # a rare target can miss an episode; it then predicts its mean
                known, values = ~known, torch.zeros_like(values)
            points, values = embeddings[index, known], values[known]
            kernel = self._similarity(name, points, points)
            ridge = (self.kernel[index, 1].exp() + 1e-3) * self.distrust(kernel, values, points)
            seen, habits = values[:0], values.new_zeros(0, HABITS)
            if name not in CLASS_TARGETS:
                values, habits = self.readout.expand(values, points)
                seen = values[:, ::FORMS]
            mean = values.mean(dim=0)
            weights = solve_kernel_ridge(kernel, values - mean, ridge)
            solutions[name] = Solution(points, weights, mean, seen, habits)
        return solutions

    def _regress(self, embeddings: Tensor, solutions: dict[str, Solution]) -> dict[str, Tensor]:
        outputs = {}
        for name, (support, weights, mean, seen, habits) in solutions.items():
            index = self.targets.index(name)
            similarity = self._similarity(name, embeddings[index], support)
            values = similarity @ weights + mean
            if name in CLASS_TARGETS:
                outputs[name] = values * self.kernel[index, 2].exp()
            else:
                outputs[name] = self.readout(values, similarity, seen, habits, embeddings[index])
        return outputs

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        """Calibrate on an episode's support, and decode its queries."""
        support, query = batch["support"], batch["query"]
        with torch.autocast(self.device.type, enabled=False):
            wearer = self._meet(support)
        embeddings = self.encoder(torch.cat([support["windows"], query["windows"]]), wearer).float()
        known, asked = embeddings.split([len(support["windows"]), len(query["windows"])], dim=1)
        with torch.autocast(self.device.type, enabled=False):
            return self._regress(asked, self._solve(known, support))

    def loss(self, batch: Batch) -> Tensor:
        terms = [
            class_loss(outputs, batch["query"][name])
            if name in CLASS_TARGETS
            else gap_free_mse(outputs, self._as_numbers(name, batch["query"][name]))
            for name, outputs in self.evaluation_outputs(batch).items()
        ]
        if set(self.outputs) <= set(CLASS_TARGETS):  # DDP wants a gradient for every weight
            terms += [0 * weights.sum() for weights in self.readout.parameters()]
        return torch.stack(terms).sum()

    @torch.no_grad()
    def calibrate(self, table: FrameTable, plan: Plan | None = None) -> None:
        """One solve, on windows spread evenly over the table."""
        assert self.pipeline is not None
        count = min(self.most_support, -(-len(table) // self.front_end.rows(_DENSEST_SUPPORT)))
        ends = spread_evenly(table.window_ends, count)
        support = to_device(gather(table, self.pipeline, ends), self.device)
        wearer, windows = self._meet(support), support["windows"]
        parts = windows.split(max(1, _ENCODED_VALUES // windows[0].numel()))
        embeddings = torch.cat([self.encoder(part, wearer) for part in parts], dim=1)
        self.wearer.store(wearer)
        for name, solution in self._solve(embeddings, support).items():
            self._stored(name).store(solution)

    def _stored(self, name: str) -> Stored:
        stored = self.solutions[name]
        assert isinstance(stored, Stored)
        return stored

    def forward(self, windows: Tensor) -> dict[str, Tensor]:
        self.fitted_pipeline()
        solutions = {name: Solution(*self._stored(name).tensors()) for name in self.outputs}
        return self._regress(self.encoder(windows, Wearer(*self.wearer.tensors())), solutions)

    def decode(self, windows: Tensor) -> dict[str, Tensor]:
        return self(windows)

    def adopt(self, pipeline: Pipeline) -> list[str]:
        """A calibration belongs to the scalers that it was made with, so it is dropped."""
        super().adopt(pipeline)
        for stored in (self.wearer, *map(self._stored, self.outputs)):
            stored.store([tensor[:0] for tensor in stored.tensors()])
        return []
