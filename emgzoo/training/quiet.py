"""Keep what Lightning says in passing out of a run's output."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_ADVERTISEMENT = re.compile(r"Tip:|litlogger|litmodels|lightning\.ai|^[THI]PU available: False")
# Advice that doesn't apply: batches are gathered in one call, and resuming is seen to here.
_NOT_OUR_CASE = (
    ".*does not have many workers",
    ".*is smaller than the logging interval",
    ".*LeafSpec",
    ".*is not supported by the model summary",
    ".*it is recommended to use `Trainer\\(devices=1",
    ".*you use `Trainer\\(devices=1",
    ".*Total length of `list` across ranks is zero",
    ".*your dataloader is not resumable",
    ".*The `srun` command is available",
)


def _is_no_advertisement(record: logging.LogRecord) -> bool:
    return not _ADVERTISEMENT.search(record.getMessage())


@contextmanager
def quiet_lightning() -> Iterator[None]:
    log = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    log.addFilter(_is_no_advertisement)
    try:
        with warnings.catch_warnings():
            for message in _NOT_OUR_CASE:
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        log.removeFilter(_is_no_advertisement)
