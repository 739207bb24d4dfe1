"""Which of a source's channels are the EMG, and how they match those of a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError
from emgzoo.live.sources.base import Description
from emgzoo.readers.columns.picking import select
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.recording import Recording
from emgzoo.recording.naming import column_order, conformed


def chosen_channels(
    names: Sequence[str] | None, count: int, options: ReadOptions, source: str
) -> list[int] | None:
    """The positions that `emg` asks for, if it is given."""
    if options.emg is None:
        return None
    aliases = [(names[i] if names else f"emg:{i}", "emg") for i in range(count)]
    return select(options.emg, aliases, "emg", source)


def with_options(described: Description, options: ReadOptions) -> Description:
    """What the user states wins over what the device does."""
    stated = {name: getattr(options, name) for name in ("kind", "rings", "grid")}
    described = replace(described, **{name: value for name, value in stated.items() if value})
    _probe(described)  # which refuses a layout that does not fit
    return described


def _probe(described: Description) -> Recording:
    return Recording(
        np.eye(described.channels),
        described.rate,
        kind="raw",
        channel_names=described.channel_names,
        emg_unit=described.unit,
        rings=described.rings,
        grid=described.grid,
        source=described.name,
    )


class Conversion:
    """From a source's channels and unit to a model's, by their names where both have names."""

    def __init__(self, described: Description, pipeline: Pipeline) -> None:
        wanted, naming = pipeline.equipment.channels, pipeline.naming
        is_named = column_order(described.channel_names, naming.channel_names) is not None
        if described.channels != wanted and not is_named:
            raise EmgzooError(
                f"{described.name}: has {described.channels} values in each sample, but the model "
                f"takes {wanted} channels; choose them with {flag('emg')}, or calibrate anew"
            )
        pipeline.check_kind(described.kind, described.name)
        pipeline.check_rate(described.rate, described.name)
        matrix = conformed(_probe(described), naming, targets=False).emg
        self._order, self._gains = matrix.argmax(axis=0), matrix.max(axis=0)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return samples[:, self._order] * self._gains
