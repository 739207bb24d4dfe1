"""Looking into a plain torch module: what it gives for a window, and how to build it again."""

import inspect
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn

from emgzoo.errors import EmgzooError, first_few
from emgzoo.inference.torch_settings import OwnRandomNumbers, evaluating
from emgzoo.recording.arrays import CLASS_TARGETS

SIZES = ("frames", "channels", "features", "outputs")  # arguments that the data can fill in
TRIAL_BATCH = 3
_SAME_OUTPUT = 1e-3

Shape = tuple[int, int, int]  # of a window: frames, channels and features


class Misfit(EmgzooError):
    """A network has other sizes than the data. The remedy is left to whoever catches this."""


def constructor_arguments(kind: type) -> dict[str, bool]:
    """The name of each, and whether it must be given."""
    return {
        name: argument.default is argument.empty
        for name, argument in inspect.signature(kind).parameters.items()
        if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    }


def overrides(model: nn.Module, base: type, *methods: str) -> bool:
    """Whether a subclass, or the instance itself, has replaced any of these of `base`."""
    return any(
        getattr(getattr(model, n), "__func__", None) is not getattr(base, n) for n in methods
    )


def has_hooks(*layers: nn.Module) -> bool:
    return any(layer._forward_hooks or layer._forward_pre_hooks for layer in layers)


def _shapes(network: nn.Module) -> dict[str, torch.Size]:
    return {name: tensor.shape for name, tensor in network.state_dict().items()}


def is_lazy(network: nn.Module) -> bool:
    """Whether some layer waits for its first input to learn its size."""
    return any(map(nn.parameter.is_lazy, network.parameters()))


def _give_the_same(network: nn.Module, other: nn.Module, shape: Shape) -> bool:
    try:
        ours = trial_output(network, shape)
    except Misfit:  # it has not met its data yet, so there is nothing to compare
        return True
    other.to(next(network.parameters())).load_state_dict(network.state_dict())
    try:
        torch.testing.assert_close(trial_output(other, shape), ours, rtol=0, atol=_SAME_OUTPUT)
    except (AssertionError, Misfit):
        return False
    return True


def rebuilding_fault(network: nn.Module, arguments: Mapping[str, Any], shape: Shape) -> str | None:
    """Why its class does not build this network from these arguments, if so."""
    try:
        json.dumps(arguments)
        with OwnRandomNumbers():
            other = type(network)(**arguments)
            if is_lazy(other):  # loading tells its layers their sizes
                other.load_state_dict(network.state_dict())
        ours, theirs = _shapes(network), _shapes(other)
        if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            return f"they give another {first_few(differing, 2)}"
        return None if _give_the_same(network, other, shape) else "its output differs"
    except Exception as error:  # the user's constructor can fail in any way
        return f"{type(error).__name__}: {error}"


def stored_arguments(network: nn.Module) -> dict[str, Any]:
    """Those that `save_hyperparameters` kept."""
    kept = network.hparams if isinstance(network, LightningModule) else {}
    return {name: value for name, value in kept.items() if not name.startswith("_")}


def trial_windows(network: nn.Module, shape: Shape) -> Tensor:
    """A few made-up ones, on its device."""
    weight = next(network.parameters())
    steps = torch.arange(TRIAL_BATCH * math.prod(shape), device=weight.device)
    swelling = steps.sin() * (0.5 + 4 * steps / len(steps))  # so that a clamp shows too
    return swelling.view(TRIAL_BATCH, *shape).to(weight.dtype)


@torch.no_grad()
def trial_output(network: nn.Module, shape: Shape) -> Any:
    """What it gives for a few made-up windows. Its statistics and its mode stay as they are."""
    try:
        with evaluating(network):
            return network(trial_windows(network, shape))
    except Exception as error:  # the user's forward can fail in any way
        raise Misfit(
            f"{type(network).__name__} cannot read windows of (batch, {shape[0]} frames, "
            f"{shape[1]} channels, {shape[2]} features): {' '.join(str(error).split())[:120]}"
        ) from error


def by_target(output: Any, targets: Sequence[str], who: str) -> dict[str, Tensor]:
    """A module gives a tensor for its one target, or a dict of them."""
    named = {targets[0]: output} if isinstance(output, Tensor) and len(targets) == 1 else output
    if isinstance(named, Mapping) and all(isinstance(named.get(n), Tensor) for n in targets):
        return {
            name: named[name][:, None] if named[name].ndim == 1 else named[name] for name in targets
        }
    what = (
        f"the keys {list(output)}" if isinstance(output, Mapping) else f"a {type(output).__name__}"
    )
    raise EmgzooError(
        f"{who} gives {what}, and not a tensor for {' and for '.join(targets)}; let its forward "
        "return one tensor or a dict of them, and name what it predicts with targets"
    )


def require_fit(network: nn.Module, shape: Shape, outputs: Mapping[str, int]) -> None:
    who = type(network).__name__
    for name, output in by_target(trial_output(network, shape), list(outputs), who).items():
        if output.shape not in [(TRIAL_BATCH, *rows, outputs[name]) for rows in ((), shape[:1])]:
            is_batched = output.shape[:1] == (TRIAL_BATCH,)
            sizes = ("batch", *output.shape[1:]) if is_batched else output.shape
            each = ", a logit for each class" if name in CLASS_TARGETS else ""
            raise Misfit(
                f"{who} gives ({', '.join(map(str, sizes))}), but the data needs "
                f"(batch, {outputs[name]}) for its {name}{each}"
            )
