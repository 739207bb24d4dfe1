"""The unadapted model's class probabilities for today's holds, as a prior on their labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emgzoo.adaptation.memory import Memory
from emgzoo.adaptation.placements import Placement, candidates
from emgzoo.dsp.channels import Repair
from emgzoo.dsp.pipeline import Pipeline

_FRAMES_JUDGED, _LEAST_CHANCE = 5, 0.01
_REST_LOG_ODDS = 10.0  # for a hold that the model is sure is rest
_MUCH_REST = (0.25, 0.4)  # the share of the time over which those odds rise from nothing


@dataclass(frozen=True)
class HoldClassifier:
    """`classify` gives (frames, gestures) probabilities for unscaled frames, each held still."""

    classify: Callable[[np.ndarray], np.ndarray]
    is_stranger: bool  # whether the memory is of other people


def label_log_odds(
    classifier: HoldClassifier,
    memory: Memory,
    holds: list[np.ndarray],
    rest: int,
    dead: np.ndarray,
    pipeline: Pipeline,
) -> Callable[[Placement], np.ndarray]:
    """Log odds of (holds, gestures) under a placement. `rest` is the quietest gesture's position.

    Ordinary use is mostly rest, in many postures, and weak gestures would capture some of it. So
    where there is much, the model's probability of rest counts; a turn hardly changes it. Those of
    the gestures help only with a stranger, since otherwise it repeats what the memory says.
    """
    picks = [hold[np.linspace(0, len(hold) - 1, _FRAMES_JUDGED).astype(int)] for hold in holds]

    def chances(placement: Placement) -> np.ndarray:
        frames = np.concatenate(picks)
        if dead.any():
            repair = Repair.fit(placement.mixing @ memory.frames, pipeline.front_end, dead)
            frames = repair.filled(frames, np.tile(dead, (len(frames), 1)))
        each = classifier.classify((placement.unmixing @ frames).astype(np.float32))
        return each.reshape(len(holds), _FRAMES_JUDGED, -1).mean(axis=1) + _LEAST_CHANCE

    unmoved = chances(candidates(pipeline.equipment)[0])
    share = np.average(unmoved[:, rest], weights=[len(hold) for hold in holds])
    odds = np.zeros_like(unmoved)
    odds[:, rest] = np.interp(share, _MUCH_REST, (0, _REST_LOG_ODDS)) * unmoved[:, rest] ** 2
    return lambda placement: odds + np.log(chances(placement)) if classifier.is_stranger else odds
