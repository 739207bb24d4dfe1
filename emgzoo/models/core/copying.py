"""`copy.deepcopy` for a model, mended where it would fail or stay tied to the original."""

import copy
from collections.abc import Iterable
from types import CellType, FunctionType
from typing import Any, TypeVar

from torch import Tensor, nn

from emgzoo.errors import EmgzooError
from emgzoo.inference.torch_settings import float32_defaults

HOOKS = ("_forward_pre_hooks", "_forward_hooks", "_backward_pre_hooks", "_backward_hooks")
_Model = TypeVar("_Model", bound=nn.Module)


def _rebound(function: FunctionType, twins: dict[int, Any]) -> FunctionType:
    """A function such as `lambda x: self.embed(x)` must call the copy's layer."""
    cells = tuple(
        CellType(twins[id(cell.cell_contents)]) if id(cell.cell_contents) in twins else cell
        for cell in function.__closure__ or ()
    )
    other = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, cells
    )
    other.__kwdefaults__ = function.__kwdefaults__
    return other


@float32_defaults()
def deep_copy(model: _Model, shared: Iterable[object] = ()) -> _Model:
    """Hooks stay the user's own, so that they report to the same place."""
    memo: dict[int, Any] = {id(thing): thing for thing in shared}
    for layer in model.modules():
        for value in vars(layer).values():
            if isinstance(value, Tensor) and not value.is_leaf:  # such as a pruned weight
                memo[id(value)] = value.detach().clone()
        for hook in (hook for table in HOOKS for hook in getattr(layer, table).values()):
            if not isinstance(getattr(hook, "__self__", hook), nn.Module):
                memo[id(hook)] = hook
    try:
        other = copy.deepcopy(model, memo)
    except (TypeError, RuntimeError) as error:
        raise EmgzooError(
            f"this {type(model).__name__} cannot be copied ({error}); keep open files, locks and "
            "the like outside the model, or leave them out in its __getstate__"
        ) from error
    parts = (*model.modules(), *model.parameters(), *model.buffers())
    twins = {id(part): memo[id(part)] for part in parts if id(part) in memo}
    for layer in other.modules():
        if isinstance(layer, nn.RNNBase):  # or cuDNN would warn, and do this at every call
            layer.flatten_parameters()
        for table in (vars(layer), *(getattr(layer, name) for name in HOOKS)):
            functions = [item for item in table.items() if isinstance(item[1], FunctionType)]
            table.update((key, _rebound(function, twins)) for key, function in functions)
    for theirs, ours in zip(model.parameters(), other.parameters(), strict=True):
        for hook in (theirs._backward_hooks or {}).values():  # which torch does not copy
            ours.requires_grad_(True).register_hook(hook)
        ours.requires_grad_(theirs.requires_grad)
    return other
