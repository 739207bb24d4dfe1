"""A callback that recipes in the GPU tests name."""

import warnings

import torch
from lightning import Callback

steps, waits = [], set()


class Watch(Callback):
    """Notes how each step is taken, and in which steps CUDA itself says that the host waited."""

    def on_train_start(self, trainer, model):
        steps.clear()
        waits.clear()
        self._warnings = warnings.catch_warnings()
        self._warnings.__enter__()
        warnings.filterwarnings("always", ".*synchroniz")
        warnings.showwarning = self._note
        if model.device.type == "cuda":
            torch.cuda.set_sync_debug_mode("warn")

    def _note(self, message, _kind, file, line, *_):
        if "synchronizing CUDA operation" in str(message):
            waits.add((len(steps), f"{file}:{line}"))

    def on_train_batch_start(self, trainer, model, *_):
        steps.append({"device": model.device.type, "precision": trainer.precision})

    def on_before_backward(self, *_):
        steps[-1]["products"] = torch.get_float32_matmul_precision()

    def on_train_end(self, trainer, model, *_):
        if model.device.type == "cuda":
            torch.cuda.set_sync_debug_mode("default")
        if hasattr(self, "_warnings"):
            vars(self).pop("_warnings").__exit__()

    on_exception = on_train_end


class Meddle(Callback):
    """Changes the model in the middle of a fit, as schedules, freezing and pruning do."""

    def on_train_epoch_start(self, trainer, model):
        first, *_, last = (w for w in model.parameters() if w.ndim > 1)
        if trainer.current_epoch == 1:
            for layer in model.modules():
                if isinstance(layer, torch.nn.Dropout):
                    layer.p = 0.3
        if trainer.current_epoch == 2:
            first.requires_grad_(False)
        if trainer.current_epoch == 3:
            last.data = last.data * 0.5
        if trainer.current_epoch == 4:
            owner = next(m for m in model.modules() if getattr(m, "weight", None) is last)
            owner.register_forward_hook(lambda _layer, _x, y: y * (1 + trainer.global_step % 2))
