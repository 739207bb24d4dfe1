"""Size a model for other channels and targets, and carry its weights over.

Only a constructor knows what depends on the size. So the model is built at both sizes, and what
differs between those two is swapped into it. All else stays as its user left it.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, first_few
from emgzoo.inference.torch_settings import OwnRandomNumbers, evaluating
from emgzoo.models.core.masking import RECONSTRUCTION
from emgzoo.models.core.plain import TRIAL_BATCH, trial_windows
from emgzoo.recording.naming import Naming, column_order

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_Swap = tuple[nn.Module, str, Any]  # a layer, the name of its member, and the new value
_ABSENT = object()
_TORCHS_OWN = frozenset(vars(nn.Module()))
_RESETS = ("reset_parameters", "_reset_parameters")  # attention has only the second


def arguments_of(model: "Decoder") -> dict[str, Any]:
    """Those of its constructor. LightningCLI adds private ones."""
    return {k: copy.deepcopy(v) for k, v in model.hparams.items() if not k.startswith("_")}


def sizes_of(pipeline: Pipeline) -> dict[str, Any]:
    outputs = {name: len(target) for name, target in pipeline.targets.items()}
    return {"channels": pipeline.equipment.channels, "outputs": outputs}


def is_sized_for(model: "Decoder", pipeline: Pipeline) -> bool:
    outputs = {name: size for name, size in model.outputs.items() if name != RECONSTRUCTION}
    return sizes_of(pipeline) == {"channels": model.channels, "outputs": outputs}


def uncompiled(layer: Any) -> Any:
    """`torch.compile` puts a layer inside another."""
    return getattr(layer, "_orig_mod", layer)


def plain_names(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As they would be without `torch.compile`."""
    return {name.replace("_orig_mod.", ""): tensor for name, tensor in weights.items()}


def _outline(value: Any) -> Any:
    """What can be compared of it: shapes, numbers and text."""
    if isinstance(value, Tensor | np.ndarray):
        return tuple(value.shape)
    if isinstance(value, list | tuple):  # an LSTM also keeps a list of its own weights
        return [_outline(item) for item in value if not isinstance(item, nn.Parameter)]
    if isinstance(value, dict):
        return [(key, _outline(item)) for key, item in value.items()]
    return value if isinstance(value, int | float | str | np.generic) else type(value)


def _members(layer: nn.Module) -> dict[str, Any]:
    attributes = {name: value for name, value in vars(layer).items() if name not in _TORCHS_OWN}
    return attributes | layer._parameters | layer._buffers | layer._modules


def _swaps(layer: nn.Module, old: nn.Module, new: nn.Module) -> Iterator[_Swap]:
    """What makes `new` of `old`, wherever `layer` is still as `old` is."""
    own, before, after = _members(layer), _members(old), _members(new)
    for name in before | after:
        mine, was, now = (members.get(name, _ABSENT) for members in (own, before, after))
        if isinstance(now, nn.Module) and type(was) is type(now):
            if isinstance(uncompiled(mine), type(now)):
                yield from _swaps(uncompiled(mine), was, now)
        elif _outline(was) != _outline(now):
            is_the_users = isinstance(was, nn.Parameter) and (
                not isinstance(mine, nn.Parameter) or mine.shape != was.shape
            )
            if not is_the_users:
                yield layer, name, now


def _swaps_for(model: "Decoder", **changes: Any) -> list[_Swap]:
    new = model.fresh(**changes).train(model.training)
    new.hparams.update({k: v for k, v in model.hparams.items() if k.startswith("_")})
    with OwnRandomNumbers():
        old = model.fresh()
    weight = next(model.parameters())
    return list(_swaps(model, old.to(weight), new.to(weight)))


def _apply(swaps: list[_Swap]) -> list[_Swap]:
    """Returns the swaps that undo these."""
    undo = [(layer, name, getattr(layer, name, _ABSENT)) for layer, name, _ in swaps]
    for layer, name, value in swaps:
        if value is not _ABSENT:
            setattr(layer, name, value)
        elif hasattr(layer, name):
            delattr(layer, name)
    return undo


def _in_words(outputs: Mapping[str, int]) -> str:
    return ", ".join(f"{size} for {name}" for name, size in outputs.items())


@torch.no_grad()
def trial_outputs(
    model: "Decoder", decode: Callable[[Tensor], dict[str, Tensor]] | None = None
) -> dict[str, Tensor]:
    """For a few made-up windows, in eval mode. By default they are those of its `decode`."""
    decode = decode or (model.head_outputs if RECONSTRUCTION in model.outputs else model.decode)
    with evaluating(model):
        outputs = decode(trial_windows(model, model._window_shape))
    return {name: values for name, values in outputs.items() if name in model.outputs}


def try_sizes(model: "Decoder") -> None:
    try:
        outputs = trial_outputs(model)
        sizes = {name: x.shape[-1] for name, x in outputs.items() if len(x) == TRIAL_BATCH}
        if sizes == model.outputs:
            return
        cause = f"it gives {_in_words(sizes) or 'no row for each window'}"
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:100]
    raise EmgzooError(
        f"this {type(model).__name__} does not fit {model.channels} channels and "
        f"{_in_words(model.outputs)} ({cause}); replace its layers only after "
        "finetune(model, recordings, steps=0) or fit_front_end has sized it"
    )


def _channel_origins(model: "Decoder", before: int, old: Naming, new: Naming) -> Tensor:
    """The old channel whose input weights each new one gets: by name, or else in order.

    In order is how the electrodes of Ninapro DB1, DB2 and a Myo line up.
    """
    origins = torch.arange(model.channels) % before
    for channel, name in enumerate(new.channel_names or ()):
        if found := column_order(old.channel_names, [name]):
            origins[channel] = found[0]
    return origins


@torch.no_grad()
def transfer_weights(
    weights: Mapping[str, Tensor], channels: int, naming: Naming | None, model: "Decoder"
) -> set[str]:
    """Copy what fits of a model that read these `channels`. Returns the weights that did not fit.

    `naming` is None if it was untrained. Further channels then get no weights, which would make
    them look alike. Otherwise they go round again, and share them.
    """
    old, new = naming or Naming(), model.naming or Naming()
    origins = _channel_origins(model, channels, old, new)[: None if naming else channels]
    stays = origins.tolist() == list(range(channels))
    sharers = origins.bincount()[origins, None]
    rows = {
        f"{layer}.{part}": (len(getattr(old, names)), order)
        for layer, names in (("head", "joint_names"), ("heads.force", "force_names"))
        if (order := column_order(getattr(old, names), getattr(new, names))) is not None
        for part in ("weight", "bias")
    }
    weights, replaced = plain_names(weights), set()
    for name, mine in plain_names(model.state_dict()).items():
        theirs, frames = weights.get(name), model.input_weights().get(name)
        if theirs is not None and name in rows and len(theirs) == rows[name][0]:
            theirs = theirs[rows[name][1]]
        if theirs is None or theirs.shape != mine.shape:
            replaced.add(name)
        if theirs is None:
            continue
        moves = (name in replaced or not stays) and theirs.shape[:1] == mine.shape[:1]
        if frames and moves and theirs.numel() * model.channels == mine.numel() * channels:
            moved = theirs.view(len(mine), frames, channels, -1)[:, :, origins].to(mine)
            by_channel = mine.view(len(mine), frames, model.channels, -1)
            by_channel[:, :, : len(origins)] = moved / sharers.to(mine)
        elif name not in replaced:
            mine.copy_(theirs)
    return replaced & plain_names(dict(model.named_parameters())).keys()


def set_step(model: "Decoder", front_end: FrontEnd) -> None:
    """Take on this front end's step and hop, and so its number of frames. It is done in place."""
    if front_end.step != model.front_end.step:
        own = replace(model.front_end, step=front_end.step, hop=front_end.hop)
        _apply([*_swaps_for(model, front_end=own.to_settings()), (model, "front_end", own)])


def resize(model: "Decoder", pipeline: Pipeline) -> set[str]:
    """In place, or refused with the model unchanged. Returns the weights that were replaced."""
    weights, channels, naming = model.state_dict(), model.channels, model.naming or model.trained_on
    frozen = plain_names({n: w for n, w in model.named_parameters() if not w.requires_grad})
    swaps: list[_Swap] = [(model, "pipeline", pipeline)]
    # One head may give all targets side by side, and then its shape does not tell which.
    if is_for_others := list(model.outputs) != list(pipeline.targets or [RECONSTRUCTION]):
        weights = {name: x for name, x in weights.items() if not name.startswith("head.")}
    if is_for_others or not is_sized_for(model, pipeline):
        swaps += _swaps_for(model, **sizes_of(pipeline))
    undo = _apply(swaps)
    try:
        model.require_fit()
        now = plain_names(dict(model.named_parameters()))
        kept = frozen.keys() & now.keys()
        carried = model.input_weights()  # over to other channels, and so they can stay frozen
        if lost := sorted(n for n in kept if now[n] is not frozen[n] and n not in carried):
            raise EmgzooError(
                f"the frozen weights {first_few(lost)} don't fit these channels and targets, and "
                "must start afresh; leave them free, or give data of the model's own size"
            )
    except EmgzooError:
        _apply(undo)
        raise
    for name in kept:
        now[name].requires_grad_(False)
    return transfer_weights(weights, channels, naming, model)


@torch.no_grad()
def reset_weights(model: "Decoder", fresh: "Decoder") -> None:
    """To those of `fresh`. Layers that its constructor does not build must reset themselves."""
    theirs, ours = fresh.state_dict(), plain_names(model.state_dict())
    built = {name for name in ours if name in theirs and theirs[name].shape == ours[name].shape}
    others = plain_names(dict(model.named_parameters()))
    others = {
        name: weights.fill_(torch.nan) for name, weights in others.items() if name not in built
    }
    for path, layer in reversed(list(model.named_modules())):  # the parts first, as when built
        own = plain_names(layer.state_dict(prefix=f"{path}." if path else ""))
        if own.keys() - built and (reset := next((n for n in _RESETS if hasattr(layer, n)), None)):
            getattr(layer, reset)()
    for name in built:
        ours[name].copy_(theirs[name])
    if kept := [name for name, weights in others.items() if weights.isnan().any()]:
        raise EmgzooError(
            f"this {model._get_name()} cannot start from scratch, since nothing resets its "
            f"{first_few(kept)}; give their layer a method reset_parameters"
        )
