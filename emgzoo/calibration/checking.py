"""Checks on a calibration: recordings that say when to stop, and whether it can tell rest."""

from collections.abc import Sequence

import numpy as np

from emgzoo.data.fingerprint import Marks, fingerprint
from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly
from emgzoo.data.windows import Batch, Windows
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, first_few
from emgzoo.models.core.adapting import adapts_weights, classify_held
from emgzoo.models.core.decoder import Decoder
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL, is_known
from emgzoo.recording.naming import conformed

_MOST_WINDOWS = 1024
_BATCH_SIZE = 256


def validation_batches(
    model: Decoder,
    recordings: Sequence[Recording],
    calibration: Sequence[Recording],
    frame_outputs: list[str],
) -> list[Batch]:
    """Each batch is spread over all of the recordings, so their losses can be averaged."""
    pipeline, source = model.fitted_pipeline(), f"validation: {recordings[0].source}"
    recordings = [conformed(recording, pipeline.naming) for recording in recordings]
    marks = Marks(fingerprint(calibration))
    if marks.are_in(recordings):
        shared = list(dict.fromkeys(r.source for r in recordings if marks.found_in(r)))
        raise EmgzooError(
            f"validation shares signal from {first_few(shared, 3)} with the calibration, so it "
            "cannot tell when to stop; validate on repetitions that are not calibrated on"
        )
    widths = {n: 0 if isinstance(t, Classes) else len(t) for n, t in pipeline.targets.items()}
    table = FrameTable.in_memory(recordings, model.front_end, widths)
    table.require_fit(pipeline, source)
    targets = table.encoded_targets(pipeline, table.window_ends).values()
    ends = table.window_ends[np.any([is_known(values) for values in targets], axis=0)]
    if not len(ends):
        raise EmgzooError(
            f"{source}: has none of the {' or '.join(widths)} that the model is calibrated on; "
            "give further repetitions of the same movements, with their targets"
        )
    ends = spread_evenly(ends, _MOST_WINDOWS)
    count = -(-len(ends) // _BATCH_SIZE)
    windows = Windows(table, pipeline, frame_outputs).to(model.device)
    return [windows.batch(ends[n::count]) for n in range(count)]


_MUCH_REST = 1 / 3  # of the time, as in a recording that runs on between gestures
_FRAMES_TRIED = 1024
_MOST_CONFUSED = 0.015


def confuses_rest(model: Decoder, table: FrameTable) -> bool:
    """Even on its own calibration, as with the weak signal of single fingers."""
    gestures = model.fitted_pipeline().gestures
    if gestures is None or not adapts_weights(model):
        return False
    ends = table.settled(table.window_ends, model.front_end.warm_up_frames)
    ends = spread_evenly(ends[table.targets["gesture"][ends] != NO_LABEL], _FRAMES_TRIED)
    is_rest = gestures.encode(table.targets["gesture"][ends]) == gestures.rest
    if not len(ends) or is_rest.mean() < _MUCH_REST:
        return False
    seems_rest = classify_held(model, table.frames[ends]).argmax(axis=1) == gestures.rest
    return bool(np.mean(seems_rest != is_rest) > _MOST_CONFUSED)
