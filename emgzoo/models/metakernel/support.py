"""Which calibration windows a `metakernel` keeps."""

import numpy as np

from emgzoo.data.frames import FrameTable
from emgzoo.data.thinning import spread_evenly, spread_over_classes
from emgzoo.dsp.pipeline import Pipeline

_DENSEST = 0.08  # seconds; closer windows add time and nothing else
_REST_WEIGHT = 0.7  # of rest's share of the recording


def support_rows(table: FrameTable, pipeline: Pipeline, most: int, by_gesture: bool) -> np.ndarray:
    """Spread evenly over the table, or over its gestures.

    Where there is much rest, it gets more than a gesture's share. It comes in many postures, and a
    hand that moves by itself is the worst error.
    """
    front_end, ends = pipeline.front_end, table.window_ends
    count = min(most, -(-len(ends) // front_end.rows(_DENSEST)))
    if not by_gesture or not (gestures := pipeline.gestures):
        return spread_evenly(ends, count)
    ends = table.settled(ends, front_end.warm_up_frames)
    labels = table.targets["gesture"][ends]
    rests = gestures.encode(labels) == gestures.rest
    share = _REST_WEIGHT * rests.mean()
    if share * len(gestures) <= 1:
        return spread_evenly(spread_over_classes(ends, labels, count), count)
    resting = spread_evenly(ends[rests], round(share * count))
    moving = spread_over_classes(ends[~rests], labels[~rests], count - len(resting))
    return np.sort(np.r_[resting, moving])
