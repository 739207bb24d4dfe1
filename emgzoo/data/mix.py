"""Other datasets that a recipe trains on beside its own, from any device."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emgzoo.recording import Recording

_ENVELOPE_CUTOFF = 3.0  # hertz


@dataclass
class Mixed:
    """One more dataset for `metakernel`'s episodes. Only its training split is used.

    Args:
        data: Keys of a `RecordingsDataModule`. A relative `root` starts at the recipe's own root.
            Without a `root`, it is the recipe's own data, selected and split alike.
        weight: How often it is drawn, where the recipe's own data has a weight of 1.
        envelope: Turn its raw signal into a simulated envelope, as a prosthetic electrode gives.
        optional: If it is missing or incomplete, warn and train without it.
    """

    data: dict[str, Any] = field(default_factory=dict)
    weight: float = 1.0
    envelope: bool = False
    optional: bool = False


def as_envelope(recording: Recording) -> Recording:
    """Rectified and low-passed. The filter starts at the size of the opening signal."""
    from scipy.signal import butter, sosfilt

    size = np.abs(recording.emg - recording.emg.mean(axis=0))
    opening = size[: max(1, round(0.2 * recording.rate))].mean(axis=0)
    low_pass = butter(2, _ENVELOPE_CUTOFF, fs=recording.rate, output="sos")
    envelope = np.abs(sosfilt(low_pass, size - opening, axis=0) + opening)
    return replace(recording, emg=envelope, kind="envelope")
