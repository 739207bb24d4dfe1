"""What a live run passes on to its sinks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from emgzoo.recording import Prediction
from emgzoo.recording.prediction import join

WAITING, OK, STALLED, ENDED = "waiting", "ok", "stalled", "ended"
MISTIMED = "mistimed"  # of a run whose samples arrive at another rate than is stated


@dataclass(frozen=True, eq=False)
class Update:
    """New rows, or word that there are none.

    Attributes:
        status: "ok" with rows. "stalled" or "ended" without: stop whatever is being driven.
        prediction: The rows, oldest first. A sink that fell behind gets several at once.
        words: For gestures, row for row: its name, or "" where the model is unsure.
        confidence: As in the prediction.
        strength: From 0 at rest to 1 at the strongest effort of its calibration. For a pair, it is
            the larger of the two in `prediction.strengths`.
        stamps: The LSL time of each row's newest sample, if the source has one.
    """

    status: str
    prediction: Prediction | None = None
    words: np.ndarray | None = None
    confidence: np.ndarray | None = None
    strength: np.ndarray | None = None
    stamps: np.ndarray | None = None


def merged(updates: Sequence[Update]) -> Update:
    """Consecutive updates of one model, as one."""
    if len(updates) == 1:
        return updates[0]
    columns = {f.name: [getattr(u, f.name) for u in updates] for f in fields(Update)[2:]}
    return Update(
        OK,
        join([update.prediction for update in updates if update.prediction is not None]),
        **{
            name: None if any(part is None for part in parts) else np.concatenate(parts)
            for name, parts in columns.items()
        },
    )
