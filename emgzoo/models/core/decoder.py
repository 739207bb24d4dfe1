"""What every architecture is to its user: it predicts, streams, saves and exports."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from emgzoo.adaptation.memory import Memory
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, unknown, warn_user
from emgzoo.inference import export, stream
from emgzoo.inference.onnx_engine import OnnxEngine, onnx_is_installed
from emgzoo.inference.stream import Engine, Stream
from emgzoo.inference.threads import sparing_threads
from emgzoo.inference.torch_engine import Network, TorchEngine
from emgzoo.models.core.describing import describe_model, stranger_caution
from emgzoo.models.core.saving import save_model
from emgzoo.models.registry import own_name
from emgzoo.recording import Prediction, Recording
from emgzoo.storage.files import PathLike, write_bytes

ENGINES = ("onnx", "torch")


class Decoder(LightningModule):
    """A network and its front end. Windows are (batch, frames, channels, features)."""

    architecture: ClassVar[str]
    default_front_end: ClassVar[dict[str, Any]] = {}
    default_outputs: ClassVar[dict[str, int]]

    def __init__(
        self,
        channels: int = 12,
        outputs: dict[str, int] | None = None,
        front_end: dict[str, Any] | None = None,
    ) -> None:
        """
        Args:
            channels: EMG channels. Training sets this from the data.
            outputs: The size of each target. Training sets this from the data.
            front_end: Settings that replace the architecture's own; see docs/recipes.md.
        """
        super().__init__()
        if not hasattr(self, "architecture"):
            type(self).architecture = own_name(type(self))
        self.save_hyperparameters(logger=False)
        self.front_end = FrontEnd.from_settings(self.default_front_end | (front_end or {}))
        self.channels, self.outputs = channels, dict(outputs or self.default_outputs)
        # Written out in full, so that a later change of defaults can't alter a saved model.
        self.hparams.update(front_end=self.front_end.to_settings(), outputs=self.outputs)
        self.pipeline: Pipeline | None = None
        self.memory: Memory | None = None  # of its calibration, for `adapt`
        self.provenance: dict[str, Any] = {}
        self._graph: tuple[str, bytes] | None = None
        self._warned_of_strangers = False

    def __repr__(self) -> str:
        described = describe_model(self.provenance, self.pipeline, self.needs_calibration)
        return f"{type(self).__name__}({described})"

    @property
    def target_names(self) -> tuple[str, ...]:
        """The targets that this model's task knows."""
        return tuple(self.default_outputs)

    @property
    def needs_calibration(self) -> bool:
        """Whether `finetune` must come before `predict`."""
        return self.pipeline is None

    @property
    def frame_size(self) -> int:
        return self.channels * self.front_end.values_per_channel

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # Under DDP, Lightning swaps `forward` for a step, which does take a batch.
        is_swapped = getattr(self.forward, "__self__", None) is not self
        if not is_swapped and arguments and isinstance(arguments[0], dict | np.ndarray | Recording):
            raise EmgzooError(
                "calling a model runs its network on a tensor of scaled windows; for a batch call "
                "model.loss(batch) or model(batch['windows']), and for a signal model.predict(emg)"
            )
        return super().__call__(*arguments, **options)

    def decode(self, windows: Tensor) -> dict[str, Tensor]:
        """One row for each window and target: scaled values, or logits."""
        raise NotImplementedError

    def features(self, windows: Tensor) -> Tensor:
        """What the last layer reads: one vector for each window."""
        raise EmgzooError(
            f"{type(self).__name__} does not say what its embedding is; give it a method "
            "features(windows) that returns (batch, size)"
        )

    def fitted_pipeline(self) -> Pipeline:
        if self.pipeline is None or self.needs_calibration:
            raise EmgzooError(
                f"this {self.architecture} model is not calibrated to anyone yet; calibrate it "
                "first with emgzoo.finetune(model, recordings), or the command emgzoo finetune"
            )
        return self.pipeline

    def _network(self) -> Network:
        return Network(self, self.decode, list(self.fitted_pipeline().targets))

    def _warn_of_strangers(self, source: str | None = None) -> None:
        caution = not self._warned_of_strangers and stranger_caution(self, source)
        if caution and not self.needs_calibration:
            self._warned_of_strangers = True
            warn_user(caution)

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
        pipeline = self.fitted_pipeline()
        with sparing_threads():
            prediction = stream.predict(pipeline, TorchEngine(self._network()), emg, rate, kind)
        self._warn_of_strangers(emg.source if isinstance(emg, Recording) else None)
        return prediction

    @sparing_threads()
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
        pipeline, rows = self.fitted_pipeline(), []
        network = Network(self, lambda x: {"features": self.features(x).flatten(1)}, ["features"])

        def keep_features(windows: np.ndarray) -> dict[str, np.ndarray]:
            rows.append(TorchEngine(network)(windows)["features"])
            return {name: np.zeros((len(windows), size)) for name, size in self.outputs.items()}

        stream.predict(pipeline, keep_features, emg, rate, kind)
        return np.concatenate(rows)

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
        pipeline = self.fitted_pipeline()
        stream.require_causal(pipeline)
        if engine not in (None, *ENGINES):
            raise unknown("engine", engine, ENGINES)
        if adapt:
            return self._adapting_stream(rate, engine)
        self._warn_of_strangers()
        return Stream(pipeline, self._engine(engine), rate)

    def _adapting_stream(self, rate: float, engine: str | None) -> Stream:
        raise NotImplementedError

    @sparing_threads(1)
    def _engine(self, name: str | None) -> Engine:
        if name == "torch" or (name is None and not onnx_is_installed()):
            return TorchEngine(self._network())
        if traced := export.traced_engine(self._network(), self.fitted_pipeline()):
            return traced
        # Exporting takes seconds, so the graph is kept for as long as the weights are unchanged.
        weights = hashlib.sha256()
        for tensor in self.state_dict().values():
            weights.update(tensor.cpu().double().numpy().tobytes())
        if self._graph is None or self._graph[0] != weights.hexdigest():
            graph = export.to_onnx(self._network(), self.fitted_pipeline()).graph
            self._graph = weights.hexdigest(), graph
        return OnnxEngine(self._graph[1])

    def export(self, path: PathLike, *, int8: bool = False) -> float:
        """Write one ONNX file with the front end inside, which `emgzoo.load_exported` opens.

        Args:
            path: The file. One that exists is replaced, whole or not at all.
            int8: Store the weights of dense layers in eight bits.

        Returns:
            The largest difference from torch on some test windows, as a share of the output's size.

        Example:
            >>> difference = mine.export("me.onnx")  # doctest: +SKIP
        """
        self._warn_of_strangers()
        pipeline, network = self.fitted_pipeline(), self._network()
        exported = export.to_onnx(network, pipeline)
        if int8:
            exported = export.quantise(exported, network, pipeline)
            if exported.difference > export.INT8_TOLERANCE:
                warn_user(
                    f"int8 changes this model's output by up to {exported.difference:.0%} of its "
                    "size; export it without int8, or score the export before using it"
                )
        write_bytes(path, exported.graph)
        return exported.difference

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which `emgzoo.load` opens.

        Args:
            path: The file. One that exists is replaced, whole or not at all.

        Example:
            >>> mine.save("me.safetensors")
        """
        save_model(self, path)

    def with_smoothing(self, **settings: Any) -> Self:
        """Change how the output is smoothed, without calibrating again.

        Args:
            settings: Any of the front end's `smoother`, `smoothing`, `vote` and `min_confidence`.

        Returns:
            A copy of the model.

        Example:
            >>> calmer = mine.with_smoothing(smoother="exponential", smoothing=0.2)
        """
        front_end = self.front_end.with_smoothing(settings, self.outputs)
        other = self.duplicate(front_end=front_end.to_settings())
        other.pipeline = self.pipeline and replace(self.pipeline, front_end=front_end)
        return other

    def duplicate(self, **changes: Any) -> Self:
        """A copy in eval mode that shares no weights with this model."""
        other = self.rebuilt(**changes)
        other.load_state_dict(self.state_dict())
        other.pipeline, other.memory = self.pipeline, self.memory
        other.provenance = copy.deepcopy(self.provenance)
        return other.to(self.device).eval()

    def rebuilt(self, **changes: Any) -> Self:
        """A new, untrained model with these hyperparameters changed."""
        return type(self)(**(copy.deepcopy(dict(self.hparams)) | changes))

    def input_weights(self) -> Mapping[str, int]:
        """The weights that read the channels, each with the number of frames it reads at once."""
        return {}

    def take_weights(
        self, source: Mapping[str, Tensor], channels: int, *, shares: bool = False
    ) -> list[str]:
        """Copy what fits from a model of `channels` channels; return the names that did not.

        Input weights go to the channels in order, which is how the electrodes of Ninapro DB1, DB2
        and a Myo line up. With `shares`, further channels go round again and share those weights,
        which suits trained ones only: untrained, they would make those channels look alike.
        """
        replaced, given = [], self.channels if shares else min(channels, self.channels)
        origins = torch.arange(given) % channels
        sharers = origins.bincount()[origins, None]
        with torch.no_grad():
            for name, mine in self.state_dict().items():
                theirs, frames = source.get(name), self.input_weights().get(name)
                if theirs is not None and theirs.shape == mine.shape:
                    mine.copy_(theirs)
                    continue
                replaced.append(name)
                if theirs is None or not frames or len(theirs) != len(mine):
                    continue
                if theirs.numel() * self.channels == mine.numel() * channels:
                    old = theirs.view(len(mine), frames, channels, -1)[:, :, origins]
                    mine.view(len(mine), frames, self.channels, -1)[:, :, :given] = (
                        old / sharers.to(old)
                    )
        return replaced

    def adopt(self, pipeline: Pipeline) -> list[str]:
        """Take on a fitted front end, resizing the network to it. Returns the replaced weights."""
        shape: dict[str, Any] = {
            "channels": pipeline.equipment.channels,
            "outputs": {name: len(target) for name, target in pipeline.targets.items()},
        }
        self.pipeline, self.memory = pipeline, None
        if shape == {"channels": self.channels, "outputs": self.outputs}:
            return []
        resized = self.rebuilt(**shape).to(self.device).train(self.training)
        replaced = resized.take_weights(self.state_dict(), self.channels)
        self._modules, self._parameters = resized._modules, resized._parameters
        self._buffers = resized._buffers
        self.channels, self.outputs = resized.channels, resized.outputs
        self.hparams.update(shape)
        return replaced
