"""Notice when one frame is too little to tell rest from a gesture."""

import numpy as np

from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly
from emgzoo.models.core.decoder import Decoder
from emgzoo.recording.arrays import NO_LABEL

_MUCH_REST = 1 / 3  # of the time, as in a recording that runs on between gestures
_FRAMES_TRIED = 1024
_MOST_CONFUSED = 0.015


def confuses_rest(model: Decoder, table: FrameTable) -> bool:
    """Even on its own calibration, as with the weak signal of single fingers."""
    gestures = model.fitted_pipeline().gestures
    if gestures is None or not (model.learns_from_episodes and model.front_end.reads_one_frame):
        return False
    ends = table.settled(table.window_ends, model.front_end.warm_up_frames)
    ends = spread_evenly(ends[table.targets["gesture"][ends] != NO_LABEL], _FRAMES_TRIED)
    is_rest = gestures.encode(table.targets["gesture"][ends]) == gestures.rest
    if not len(ends) or is_rest.mean() < _MUCH_REST:
        return False
    seems_rest = model.classify_held(table.frames[ends]).argmax(axis=1) == gestures.rest
    return bool(np.mean(seems_rest != is_rest) > _MOST_CONFUSED)
