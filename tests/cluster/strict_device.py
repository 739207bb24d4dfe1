"""A simulated accelerator called "strict". Its numbers are the CPU's, and its limits a GPU's.

It refuses what CUDA or MPS would refuse, and counts the times that the host has to wait for it.
Registering a backend cannot be undone, so only a process of its own may import this.
"""

from collections import Counter
from traceback import walk_stack

import torch
from lightning import Callback
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import nn
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

backend_registration._setup_privateuseone_for_python_backend("strict")
torch.strict.get_amp_supported_dtype = lambda: [torch.bfloat16, torch.float16]
DEVICE = torch.device("strict:0")
waits, by_step = Counter(), []

REFUSED = dict.fromkeys(("_linalg_eigh", "_linalg_svd", "cholesky_solve"), "MPS lacks it")
REFUSED |= dict.fromkeys(
    ("median", "bincount", "histc", "cumsum", "_adaptive_avg_pool2d_backward"),
    "CUDA has no deterministic form of it",
)
WAITING = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "_linalg_check_errors"}
NO_HOST_SCALARS = ("logical_", "stack", "cat")  # most others take a number that is on the CPU
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}


class Remote(torch.Tensor):
    """Says that it is on DEVICE, and keeps its numbers in `host`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset()}
        with torch.inference_mode(host.is_inference()):
            tensor = cls._make_wrapper_subclass(
                cls, host.shape, dtype=host.dtype, device=DEVICE, **layout
            )
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, _types, arguments=(), options=None):
        return Rules().__torch_dispatch__(operation, _types, arguments, options)

    def tolist(self):
        return self.cpu().tolist()


def _mapped(kind, change, value):
    """An operation's arguments and results nest so simply that torch's pytrees only cost time."""
    if isinstance(value, list | tuple):
        return type(value)([_mapped(kind, change, each) for each in value])
    if isinstance(value, dict):
        return {key: _mapped(kind, change, each) for key, each in value.items()}
    return change(value) if isinstance(value, kind) else value


def _note_wait():
    places = (f"{frame.f_code.co_filename}:{line}" for frame, line in walk_stack(None))
    waits[next((p for p in places if "emgzoo" in p.split("/")[-4:-1]), "elsewhere")] += 1


def _check(name, inputs, leaves_device):
    if name in REFUSED:
        raise NotImplementedError(f"{name}: {REFUSED[name]}")
    takes_scalars = not name.startswith(NO_HOST_SCALARS)
    local = [x for x in inputs if type(x) is not Remote and (x.ndim or not takes_scalars)]
    is_index = name in INDEXING and not any(x.is_floating_point() for x in local)
    if local and name != "copy_" and not is_index:
        raise RuntimeError(f"{name}: its tensors are on two devices")
    is_masked = name in INDEXING and any(x.dtype == torch.bool for x in inputs[1:])
    if name in WAITING or is_masked or leaves_device or (local and is_index):
        _note_wait()


class Rules(TorchDispatchMode):
    """A mode as well as a subclass, since a new tensor has no Remote among its arguments."""

    def __torch_dispatch__(self, operation, _types, arguments=(), options=None):
        options, name = dict(options or {}), operation.overloadpacket.__name__
        if name == "to":  # inference mode hands it over whole
            with self:
                return operation.decompose(*arguments, **options)
        inputs = []
        _mapped(torch.Tensor, inputs.append, (arguments, options))
        remote = {id(x.host): x for x in inputs if type(x) is Remote}
        stays = bool(remote)
        if options.get("device") is not None:
            stays = torch.device(options["device"]).type == DEVICE.type
            options["device"] = "cpu" if stays else options["device"]
        if remote:
            _check(name, inputs, not stays)
        arrives = stays and name in ("_to_copy", "copy_") and type(inputs[-1]) is not Remote
        leaves = name == "copy_" and remote and type(inputs[0]) is not Remote
        if leaves or (arrives and not options.get("non_blocking") and not any(arguments[2:])):
            _note_wait()  # CUDA ends a plain copy by waiting for all that was queued
        on_host, host_options = _mapped(Remote, lambda x: x.host, (arguments, options))
        result = operation(*on_host, **host_options)
        if remote and torch.Tag.inplace_view in operation.tags:  # such as squeeze_
            return return_and_correct_aliasing(operation, arguments, options, arguments[0])
        if not stays or (name == "copy_" and id(result) not in remote):
            return result

        def send_back(host):
            if host.dtype == torch.float64:
                raise TypeError(f"{name}: MPS has no float64")
            if operation._schema.is_mutable and id(host) in remote:
                return remote[id(host)]
            return Remote(host)

        return _mapped(torch.Tensor, send_back, result)


class _Unseen(torch.autograd.Function):
    """Moves a tensor to the other side, and its gradient back, and counts no wait."""

    @staticmethod
    def forward(_, tensor):
        return tensor.host.clone() if type(tensor) is Remote else Remote(tensor.clone())

    backward = forward


def _lstm_as_on_cudnn(lstm, sequence):
    """Torch would pick this device's own kernel, which it lacks."""
    if sequence.is_cpu:
        return _lstm_forward(lstm, sequence)
    if torch.is_grad_enabled() and not lstm.training and lstm.weight_ih_l0.requires_grad:
        raise RuntimeError("cuDNN goes backwards through an LSTM only in training mode")
    weights = [_Unseen.apply(getattr(lstm, name)) for name in lstm._flat_weights_names]
    state = [
        torch.zeros(lstm.num_layers * (1 + lstm.bidirectional), len(sequence), lstm.hidden_size)
    ]
    layout = (lstm.bias, lstm.num_layers, 0.0, lstm.training, lstm.bidirectional, True)
    return _Unseen.apply(torch.lstm(_Unseen.apply(sequence), state * 2, weights, *layout)[0]), None


def _tensor_by_way_of_the_host(data, *, device=None, **options):
    """torch.tensor fills its storage directly, out of sight of any mode."""
    return _tensor(data, **options).to(device)


_lstm_forward, nn.LSTM.forward = nn.LSTM.forward, _lstm_as_on_cudnn
_tensor, torch.tensor = torch.tensor, _tensor_by_way_of_the_host
torch.Tensor.new_tensor = lambda like, data: _tensor(data, dtype=like.dtype).to(like.device)


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class Strategy(SingleDeviceStrategy):
    def __init__(self):
        super().__init__(DEVICE, _Accelerator())


class WaitsOfEachStep(Callback):
    """From the start of one step to that of the next, so whatever a Trainer does in between."""

    def on_train_start(self, *_):
        waits.clear()
        by_step.clear()

    def on_train_batch_start(self, *_):
        by_step.append(waits.copy())
        waits.clear()

    on_train_end = on_train_batch_start


def steps_that_waited():
    """Counted from 1. The first copies constants to the device, and the last ends the training."""
    return {step: dict(found) for step, found in enumerate(by_step[:-1]) if step > 1 and found}
