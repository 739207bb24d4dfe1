"""The bases of the three tasks. Each gives a `Decoder` its usual targets, heads and episodes."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgzoo.data.augment import Augment
from emgzoo.data.batches import Batch
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.models.core.across_ranks import encode_together
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.evaluation import FORCE_OF_FRAMES
from emgzoo.models.core.masking import RECONSTRUCTION, Masking, reconstruction_sums
from emgzoo.models.core.optimising import Tuning
from emgzoo.models.core.plain import by_target, has_hooks
from emgzoo.models.losses import (
    SHARPNESS,
    fit_linear,
    multi_task_loss,
    newest,
    one_hot,
)
from emgzoo.recording.arrays import CLASS_TARGETS

_ANGLE_RIDGE = 0.1
_CLASS_RIDGE = 1.0


def _solved_heads(
    names: Iterable[str], known: Tensor, asked: Tensor, support: Batch
) -> dict[str, Tensor]:
    """Their outputs for the `asked` features. An episode may have any classes."""
    outputs, (known, asked) = {}, (x[:, -1] if x.ndim == 3 else x for x in (known, asked))
    for name in names:
        if not len(rows := support.get(f"{name}_rows", ())):
            continue
        true, ridge = newest(support[name], name)[rows], _ANGLE_RIDGE
        if name in CLASS_TARGETS:
            true, ridge = SHARPNESS * one_hot(true, len(support[f"{name}_ids"])), _CLASS_RIDGE
        outputs[name] = functional.linear(asked, *fit_linear(known[rows], true.to(known), ridge))
    return outputs


class AngleDecoder(Decoder):
    """The base of architectures that give joint angles, or any other `targets`.

    An architecture defines an input layer `embed`, a linear `head`, and `encode`, which turns
    windows of (batch, frames, channels, features) into what the head reads.

    Example:
        >>> class Shallow(emgzoo.models.AngleDecoder):
        ...     def __init__(self, width=64, **options):
        ...         super().__init__(**options)
        ...         self.embed = torch.nn.Linear(self.token_size, width)
        ...         self.head = torch.nn.Linear(self.tokens * width, self.joints)
        ...
        ...     def encode(self, windows):
        ...         return self.embed(self.tokenise(windows)).relu().flatten(1)
    """

    default_outputs: ClassVar[dict[str, int]] = {"angles": 10}
    has_linear_head = True  # which can be solved in closed form, and can reconstruct
    head: nn.Linear

    def __init__(self, patch: int = 1, masking: float = 0.0, **options: Any) -> None:
        """
        Args:
            patch: Frames joined into one token. The papers use 1; more is much faster.
            masking: Pretrain without labels: hide this share of each window, and reconstruct it.
        """
        super().__init__(**options)
        if patch < 1 or self.front_end.frames % patch:
            raise EmgzooError(
                f"a patch of {patch} does not divide the window's {self.front_end.frames} frames; "
                "change patch, or the front end's window"
            )
        self.patch = patch
        self.mining: nn.Module = nn.MSELoss()
        self._check_masking(masking)
        self._masking = masking
        if options.get("outputs") == {} or (masking and not options.get("outputs")):
            self.outputs = {RECONSTRUCTION: Masking(self.front_end, self.channels).size}
            self.hparams["outputs"] = {}

    def _check_masking(self, share: float) -> None:
        if not isinstance(share, int | float) or not 0 <= share < 1:
            raise EmgzooError(f"masking is {share!r}; give a share below 1, such as 0.5, or 0")
        if share and not self.has_linear_head:
            raise EmgzooError(
                f"{self.architecture} has no linear head to reconstruct with; drop masking, or "
                "pretrain another architecture"
            )

    def set_masking(self, share: float) -> None:
        """Change what the next training learns.

        Args:
            share: Of each window, to hide and reconstruct; or 0, to learn angles.

        Example:
            >>> emgzoo.load("fit").set_masking(0.4)
        """
        self._check_masking(share)
        if share != self._masking:
            self.hparams["masking"] = self._masking = share

    @property
    def learns_without_labels(self) -> bool:  # type: ignore[override]
        return self._masking > 0

    @property
    def joints(self) -> int:
        """The width of the head's output, which has the columns of all targets side by side."""
        return sum(self.outputs.values())

    @property
    def tokens(self) -> int:
        return self.front_end.frames // self.patch

    @property
    def token_size(self) -> int:
        return self.patch * self.frame_size

    def tokenise(self, windows: Tensor) -> Tensor:
        """(batch, frames, channels, features) to (batch, tokens, token_size)."""
        return windows.reshape(-1, self.tokens, self.token_size)

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.encode(windows))

    def head_outputs(self, windows: Tensor) -> dict[str, Tensor]:
        return self._by_target(self(windows))

    def _by_target(self, output: Any) -> dict[str, Tensor]:
        if len(self.outputs) > 1 and isinstance(output, Tensor) and output.shape[-1] == self.joints:
            output = dict(
                zip(self.outputs, output.split(list(self.outputs.values()), -1), strict=True)
            )
        return by_target(output, list(self.outputs), self._get_name())

    def decode(self, windows: Tensor) -> dict[str, Tensor]:
        if RECONSTRUCTION in self.outputs:
            self.fitted_pipeline()  # which refuses, since the head gives no angles
        return super().decode(windows)

    def criterion(self, predicted: Tensor, true: Tensor) -> Tensor:
        return self.mining(predicted, true.where(~true.isnan(), predicted.detach()))

    def loss(self, batch: Batch) -> Tensor:
        """With an episode, also the error of a head that is solved on its support."""
        if RECONSTRUCTION in self.outputs:
            return super().loss(self._masked(batch))
        if "support" not in batch or not self.has_linear_head:
            return super().loss(batch)
        pieces = batch, batch["support"], batch["query"]
        pooled, support, query = encode_together(self.encode, *pieces)
        is_plain = not has_hooks(self) and type(self).forward is AngleDecoder.forward
        with torch.autocast(self.device.type, enabled=False):
            solved = _solved_heads(self.outputs, support, query, batch["support"])
            output = self.head(pooled.to(self.head.weight)) if is_plain else self(batch["windows"])
            own = self._by_target(output)
            return self._loss_of(own, batch) + self._loss_of(solved, batch["query"])

    def _masked(self, batch: Batch) -> Batch:
        if not self._masking:
            raise EmgzooError(
                "this model's head does not give angles yet; first call "
                "model.fit_front_end(datamodule), on data with angles"
            )
        masking = Masking(self.front_end, self.channels)
        return masking.hide(batch["windows"], self._masking, batch.get("rows"))

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        if RECONSTRUCTION not in self.outputs:
            return super().evaluation_outputs(batch)
        masked = self._masked(batch)
        predicted = self(masked["windows"])
        return {RECONSTRUCTION: reconstruction_sums(predicted, masked[RECONSTRUCTION])}

    def set_pipeline(self, pipeline: Pipeline) -> set[str]:
        if pipeline.targets:
            self.set_masking(0.0)
        elif Masking(self.front_end, pipeline.equipment.channels).parts < 2:
            raise EmgzooError(
                "masking has nothing to hide in so short a window of one channel; lengthen the "
                "front end's window, or shorten its span"
            )
        return super().set_pipeline(pipeline)

    def prepare_for(self, data: RecordingsDataModule, stage: str) -> None:
        if stage == "fit" and self.learns_without_labels != (RECONSTRUCTION in self.outputs):
            self.fit_front_end(data)  # the task has changed, though the data may not have
        elif stage == "fit" and self._masking and self.pipeline and not data.feeds(self):
            warn_user(
                "this model goes on pretraining without labels; to learn angles instead, call "
                "model.set_masking(0) first, or use emgzoo.finetune"
            )
        super().prepare_for(data, stage)

    def head_modules(self) -> list[nn.Module]:
        return [self.head]

    def input_weights(self) -> Mapping[str, int]:
        return {"embed.weight": self.patch}


class GestureDecoder(Decoder):
    """The base of architectures that give a gesture, and a force level if the data has one.

    An architecture defines `features`, which turns windows of (batch, frames, channels, features)
    into (batch, width), and calls `add_heads(width)`.

    Example:
        >>> class Flat(emgzoo.models.GestureDecoder):
        ...     def __init__(self, **options):
        ...         super().__init__(**options)
        ...         self.add_heads(self.frame_size)
        ...
        ...     def features(self, windows):
        ...         return windows.mean(dim=1).flatten(1)
    """

    default_outputs: ClassVar[dict[str, int]] = {"gesture": 8, "force_level": 3}
    tuning = Tuning(steps=(300, 600), augment=Augment(gain=0.1))

    def __init__(self, alpha: float = 1.0, **options: Any) -> None:
        """
        Args:
            alpha: The weight of the force loss. 0 gives the single task, gesture.
        """
        super().__init__(**options)
        if alpha < 0:
            raise EmgzooError(f"alpha is {alpha}; give a weight of 0 or more")
        self.alpha = alpha
        if not alpha and self.targets is None:
            self.outputs = {name: n for name, n in self.outputs.items() if name == "gesture"}

    @property
    def target_names(self) -> tuple[str, ...]:
        return super().target_names if self.alpha or self.targets else ("gesture",)

    def loss(self, batch: Batch) -> Tensor:
        loss = super().loss(batch)
        if "gesture_ids" not in batch.get("support", ()):
            return loss
        return loss + self._episode_loss(batch["support"], batch["query"])

    def _episode_loss(self, support: Batch, query: Batch) -> Tensor:
        known, asked = encode_together(self.features, support, query)
        with torch.autocast(self.device.type, enabled=False):
            solved = _solved_heads(CLASS_TARGETS, known, asked, support)
            return multi_task_loss(solved, query, dict.fromkeys(solved, 1))


class GestureForceDecoder(GestureDecoder):
    """The framework of Li, Zhang et al. 2023: one gesture for a window, a force for each frame.

    An architecture defines `encode`, which turns windows of (batch, frames, channels, features)
    into (batch, frames, width), and calls `add_heads(width)`.

    Example:
        >>> class Flat(emgzoo.models.GestureForceDecoder):
        ...     def __init__(self, **options):
        ...         super().__init__(**options)
        ...         self.add_heads(self.frame_size)
        ...
        ...     def encode(self, windows):
        ...         return windows.flatten(2)
    """

    default_outputs: ClassVar[dict[str, int]] = {"gesture": 11, "force": 1}
    default_front_end: ClassVar[dict[str, Any]] = {
        "lowpass": 500.0,
        "mains": 50.0,
        "features": ["signal", "envelope"],
        "span": 0.0405,
        "step": 0.0005,
        "window": 0.064,
        "hop": 0.032,
        "mu": None,
        "scaling": "peak",
        "target_scaling": "min-max",
    }

    def __init__(self, alpha: float = 6.0, channels: int = 128, **options: Any) -> None:
        super().__init__(alpha=alpha, channels=channels, **options)
        if self.front_end.target_scaling == "z-score":
            raise EmgzooError("a sigmoid gives this model's force; use target_scaling: min-max")

    def add_heads(self, width: int) -> None:
        self.heads = nn.ModuleDict(
            {n: nn.Linear(width, size, n in CLASS_TARGETS) for n, size in self.outputs.items()}
        )

    def features(self, windows: Tensor) -> Tensor:
        return self.encode(windows).mean(dim=1)

    def forward(self, windows: Tensor) -> dict[str, Tensor]:
        """Logits of (batch, classes), and force or angles of (batch, frames, columns)."""
        features = self.encode(windows)
        return {
            name: head(features.mean(dim=1)) if name in CLASS_TARGETS else head(features).sigmoid()
            for name, head in self.heads.items()
        }

    def evaluation_outputs(self, batch: Batch) -> dict[str, Tensor]:
        outputs = self(batch["windows"])
        frames = {FORCE_OF_FRAMES: outputs["force"]} if "force" in outputs else {}
        return {name: x[:, -1] if x.ndim == 3 else x for name, x in outputs.items()} | frames
