"""A plain torch module as an emgzoo model."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from lightning import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn

from emgzoo.data.batches import Batch
from emgzoo.data.consumers import checked_targets
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError
from emgzoo.models.core import plain
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.optimising import Tuning
from emgzoo.models.core.resizing import sizes_of
from emgzoo.models.core.tasks import GestureDecoder
from emgzoo.models.registry import architecture_class, own_name, register_architecture
from emgzoo.storage.files import PathLike

_RESIZED = ((), ("outputs",), ("channels",), ("channels", "outputs"))


class Wrapped(Decoder):
    """Runs `network` behind a front end. It has no `outputs` until it has met data."""

    def __init__(
        self,
        network: str | type[nn.Module],
        arguments: dict | None = None,
        **options: Any,
    ) -> None:
        """
        Args:
            network: Its class, or the name under which that is registered.
            arguments: Of its constructor. None if it cannot be built, and is put in later.
        """
        super().__init__(**options)
        self.outputs = self.hparams["outputs"] = dict(options.get("outputs") or {})
        self.network_class = architecture_class(network) if isinstance(network, str) else network
        self.architecture = self.hparams["network"] = own_name(self.network_class)
        self.network = nn.Identity() if arguments is None else self._build(arguments)

    @property
    def architecture_class(self) -> type:
        return self.network_class

    def _get_name(self) -> str:
        return f"Wrapped{self._name}"

    @property
    def training(self) -> bool:
        """The network's own, which its user may still switch."""
        return any(layer.training for layer in self.network.modules())

    @training.setter
    def training(self, _: bool) -> None:
        pass

    @property
    def target_names(self) -> tuple[str, ...]:
        return tuple(self.targets or ["angles"])

    @property
    def tuning(self) -> Tuning:
        usual = Decoder.tuning if "angles" in self.target_names else GestureDecoder.tuning
        return vars(self).get("tuning", usual)

    @tuning.setter
    def tuning(self, tuning: Tuning) -> None:
        vars(self)["tuning"] = tuning

    @property
    def _name(self) -> str:
        return self.network_class.__name__

    def _sizes(self) -> dict[str, Any]:
        """As a constructor's arguments of these names would have them."""
        outputs = self.outputs or dict.fromkeys(self.target_names, 1)
        output = outputs if len(outputs) > 1 else sum(outputs.values())
        return dict(zip(plain.SIZES, (*self._window_shape, output), strict=True))

    def _build(self, arguments: Mapping[str, Any]) -> nn.Module:
        needed = plain.constructor_arguments(self.network_class)
        sizes = {name: size for name, size in self._sizes().items() if needed.get(name)}
        network = self.network_class(**sizes | dict(arguments))
        try:
            if plain.is_lazy(network):
                plain.trial_output(network, self._window_shape)
        except plain.Misfit as error:
            raise EmgzooError(
                f"{error}; its lazy layers need the sizes of data that it fits, so give wrap that "
                "DataModule, or a recipe model.channels"
            ) from error
        return network

    def require_fit(self) -> None:
        if lacking := [name for name in self.target_names if name not in self.outputs]:
            raise EmgzooError(f"the data has no {lacking[0]}; leave it out of the model's targets")
        try:
            plain.require_fit(self.network, self._window_shape, self.outputs)
        except plain.Misfit as misfit:
            raise plain.Misfit(
                f"{misfit}; check its sizes, front_end and targets. To have it resized, let its "
                "constructor take channels and outputs, and give wrap its arguments"
            ) from misfit

    def fresh(self, **changes: Any) -> Self:
        """Arguments called `channels` and `outputs` follow the data, if the network needs it."""
        other = super().fresh(**changes)
        if "outputs" not in changes or (arguments := other.hparams["arguments"]) is None:
            return other
        takes, sizes = plain.constructor_arguments(self.network_class), other._sizes()
        for names in (names for names in _RESIZED if set(names) <= set(takes)):
            with suppress(Exception):  # the name may mean something else to this constructor
                resized = {"arguments": arguments | {name: sizes[name] for name in names}}
                tried = super().fresh(**changes | resized)
                tried.require_fit()
                return tried
        return other

    def forward(self, windows: Tensor) -> Any:
        return self.network(windows)

    def features(self, windows: Tensor) -> Tensor:
        if not hasattr(type(self.network), "features"):
            raise EmgzooError(
                f"{self._name} does not say what its embedding is; give it a method "
                "features(windows) that returns (batch, size)"
            )
        return self.network.features(windows)  # type: ignore[operator]

    def head_modules(self) -> list[nn.Module]:
        if isinstance(self.network, nn.Sequential):
            return [layer for layer in self.network if list(layer.parameters())][-1:]
        return [layer for name, layer in self.network.named_children() if name == "head"]

    def loss(self, batch: Batch) -> Tensor:
        """That of the module's own `training_step`, if it has one."""
        module: Any = self.network
        if not isinstance(module, LightningModule) or not is_overridden("training_step", module):
            return super().loss(batch)
        if not module.automatic_optimization:
            raise EmgzooError(
                f"{self._name} optimises by hand, which a wrapped module cannot; give finetune a "
                "loss=, or train the module itself and wrap it afterwards"
            )
        takes_index = len(inspect.signature(module.training_step).parameters) > 1
        vars(module)["log"] = self.log  # only the module that a Trainer was given may log
        try:
            result: Any = module.training_step(batch, *[self.global_step] * takes_index)
        finally:
            del vars(module)["log"]
        return result["loss"] if isinstance(result, Mapping) else result

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        if self.hparams["arguments"] is None:
            remedy = "give wrap the arguments of its constructor, as in arguments={'width': 64}"
            if self.network_class.__module__.startswith("torch."):
                remedy = "build it in the constructor of a class of your own"
            raise EmgzooError(
                f"{path}: not written, since emgzoo.load could not build this {self._name} again; "
                f"{remedy}, or use export"
            )
        try:
            register_architecture(self.network_class)
        except EmgzooError as error:
            raise EmgzooError(f"{path}: not written, since {error}") from error
        super().save(path, overwrite=overwrite)


def _targets_of(network: nn.Module, pipeline: Pipeline) -> list[str]:
    """Those of the data that its output has the name or the size of."""
    sizes = sizes_of(pipeline)["outputs"]
    if len(sizes) == 1:
        return list(sizes)
    output = plain.trial_output(network, pipeline.window_shape)
    if isinstance(output, Mapping):
        found = [name for name in sizes if name in output]
    else:
        width = output.shape[-1] if isinstance(output, Tensor) and output.ndim > 1 else 1
        found = [name for name, size in sizes.items() if size == width]
    if len(found) == 1 or (found and isinstance(output, Mapping)):
        return found
    offered = ", ".join(f"{name} of size {size}" for name, size in sizes.items()) or "no targets"
    raise EmgzooError(
        f"the output of {type(network).__name__} does not tell what it predicts, where the data "
        f"has {offered}; name that with targets"
    )


def _fitted_for(
    network: nn.Module, data: RecordingsDataModule, targets: Sequence[str] | None
) -> Pipeline:
    pipeline = data.stated_pipeline() if isinstance(data, RecordingsDataModule) else None
    if pipeline is None:
        raise EmgzooError(
            "wrap takes the DataModule that trained the module, with its front_end={...}; for a "
            "module that is still to be trained, give wrap only front_end={...}"
        )
    try:
        names = checked_targets(targets) if targets else _targets_of(network, pipeline)
        if lacking := [name for name in names if name not in pipeline.targets]:
            raise EmgzooError(f"{data.root}: gives no {lacking[0]}; leave it out of targets")
        sizes = {name: len(pipeline.targets[name]) for name in names}
        plain.require_fit(network, pipeline.window_shape, sizes)
    except plain.Misfit as error:
        raise EmgzooError(f"{error}; size it by data.window_shape and data.outputs") from error
    return replace(pipeline, targets={name: pipeline.targets[name] for name in names})


def _check_module(module: Any) -> None:
    if isinstance(module, Decoder):
        raise EmgzooError(f"{type(module).__name__} is an emgzoo model already; use it as it is")
    if not isinstance(module, nn.Module) or not list(module.parameters()):
        raise EmgzooError("wrap takes a torch module with weights; build one, as in wrap(MyNet())")


def wrap(
    module: nn.Module,
    data: RecordingsDataModule | None = None,
    *,
    front_end: Mapping[str, Any] | None = None,
    targets: Sequence[str] | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> Decoder:
    """Make an emgzoo model of a plain `nn.Module` or `LightningModule`.

    Args:
        module: It reads scaled windows of (batch, frames, channels, features). It gives a tensor
            of (batch, size), or a dict of them by target: scaled values, or logits. The model
            shares its weights.
        data: The DataModule with a `front_end` that trained it. Leave it out for a module that
            is still to be trained.
        front_end: Without `data`, the settings of the front end.
        targets: What it predicts, of "angles", "gesture", "force" and "force_level". With `data`,
            its output usually tells; without, the default is angles.
        arguments: Those of its constructor, which saving and resizing need. By default they are
            its `hparams`, or none.

    Returns:
        A model for `predict`, `stream`, `score`, `evaluate`, `finetune` and a Trainer.

    Example:
        >>> net = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(8 * 10, 10))
        >>> emgzoo.models.wrap(net, front_end={"window": 0.32})
        WrappedSequential(untrained)
    """
    _check_module(module)
    with suppress(EmgzooError):  # if its name is taken, only saving is refused
        register_architecture(type(module))
    if data is None:
        if plain.is_lazy(module):
            raise EmgzooError(
                f"{type(module).__name__} has lazy layers of no size yet; first run a batch "
                "through it"
            )
        model = Wrapped(type(module), targets=targets or None, front_end=dict(front_end or {}))
    else:
        if front_end is not None:
            raise EmgzooError("the module was trained behind its data's front end; drop front_end")
        pipeline = _fitted_for(module, data, targets)
        names, settings = list(pipeline.targets), pipeline.front_end.to_settings()
        model = Wrapped(type(module), targets=names, front_end=settings, **sizes_of(pipeline))
        model.pipeline, model.provenance["training"] = pipeline, data.describe()
    given = plain.stored_arguments(module) | dict(arguments or {})
    fault = plain.rebuilding_fault(module, given, model._window_shape)
    if fault and arguments is not None:
        raise EmgzooError(
            f"the arguments do not build this {type(module).__name__} ({fault}); give those that "
            "it was built with, as numbers, text, lists and dicts"
        )
    model.hparams["arguments"] = None if fault else given
    model.network = module
    return model.to(next(module.parameters()).device)
