"""Keep what Lightning says in passing out of our output."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

_ADVERTISEMENT = re.compile(
    r"Tip:|litlogger|litmodels|lightning\.ai|^[THI]PU available: False|Tensor Cores"
)
# Advice that doesn't apply: batches are gathered in one call, and resuming is seen to here.
_NOT_OUR_CASE = (
    ".*does not have many workers",
    ".*is smaller than the logging interval",
    ".*LeafSpec",
    ".*is not supported by the model summary",
    ".*it is recommended to use `Trainer\\(devices=1",
    ".*you use `Trainer\\(devices=1",
    ".*Total length of `(list|Loader)` across ranks is zero",
    ".*your dataloader is not resumable",
    ".*The `srun` command is available",
    ".*AccumulateGrad node's stream",  # Lightning sets DDP up on a stream of its own
    ".*Detected call of `lr_scheduler.step",  # as when float16's scaler skips the first step
)


@contextmanager
def quiet_lightning(remarks: Sequence[str] = ()) -> Iterator[None]:
    """`remarks` are patterns of further lines and warnings to leave out."""

    def is_news(record: logging.LogRecord) -> bool:
        line = record.getMessage()
        return not _ADVERTISEMENT.search(line) and not any(re.search(r, line) for r in remarks)

    log = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    log.addFilter(is_news)
    try:
        with warnings.catch_warnings():
            for message in (*_NOT_OUR_CASE, *(f".*{remark}" for remark in remarks)):
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        log.removeFilter(is_news)
