"""Several ranks train as one device would: on the same batches, of which each takes a part.

Their gradients then average to that of the whole batch, so no other setting need change.
"""

import logging
from functools import partial
from typing import Any

from lightning import Callback, Trainer
from torch import nn

from emgzoo.data.loaders import BatchNumbers
from emgzoo.models.core.across_ranks import OWN_ROWS, batch_norm_over_ranks
from emgzoo.models.core.optimising import BATCH_NORMS

_FEWEST_WINDOWS = 16  # with fewer, hard mining in a part would differ much from the whole's
_UNSYNCED_NORMS = set(BATCH_NORMS) - {nn.SyncBatchNorm}
_log = logging.getLogger("emgzoo")


def _parts(windows: int, ranks: int) -> int:
    """Where the windows are too few, several ranks take the same part, and each part as many."""
    most = max(1, windows // _FEWEST_WINDOWS)
    return max(count for count in range(1, most + 1) if ranks % count == 0)


class SplitEachBatch(Callback):
    """An episode's support stays whole, since a head is solved on it, but ranks share its work."""

    def __init__(self) -> None:
        self._splits = False
        self._norms: list[nn.Module] = []

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        trainer.datamodule.share_batches()  # type: ignore[attr-defined]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        """If a subclass brings a loader of its own, Lightning deals that out to the ranks."""
        is_ours = isinstance(getattr(trainer.train_dataloader, "sampler", None), BatchNumbers)
        self._splits = is_ours and trainer.world_size > 1
        if not self._splits:
            return
        self._norms = [layer for layer in model.modules() if type(layer) in _UNSYNCED_NORMS]
        for layer in self._norms:
            vars(layer)["forward"] = partial(batch_norm_over_ranks, layer)
        if trainer.is_global_zero:
            _log.info(
                "Each batch is split among %d ranks, so the steps and the learning rate are those "
                "of one device. data.batch_size counts over all of them.",
                trainer.world_size,
            )

    def on_train_end(self, *_: Any) -> None:
        for layer in self._norms:
            del vars(layer)["forward"]

    def on_train_batch_start(self, trainer: Trainer, model: Any, batch: Any, index: int) -> None:
        if not (self._splits and isinstance(batch, dict)):
            return
        pieces = [piece for piece in (batch, batch.get("query", {})) if "windows" in piece]
        fewest = min((len(piece["windows"]) for piece in pieces), default=0)
        parts = _parts(fewest, trainer.world_size)
        # All are split alike, so that batch norm sees them in the same proportions.
        own = slice(trainer.global_rank % parts, None, parts)
        for piece in pieces:
            count = len(piece["windows"])
            for name, values in piece.items():
                if not name.endswith("_ids") and getattr(values, "shape", ())[:1] == (count,):
                    piece[name] = values[own].contiguous()
        if "support" in batch and 1 < parts <= len(batch["support"]["windows"]):
            batch["support"][OWN_ROWS] = own
