"""When a person really moved for each prompt, judged from how active their muscles were.

People start late, and some let go early while others hold on until the prompt ends. The timing of
one prompt is a poor estimate, so it is drawn towards the person's usual timing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.recording import Recording
from emgzoo.recording.arrays import runs

_FRONT_END = FrontEnd()
# Places are in lengths of the prompt: 0 is its start, and 1 its end.
_PLACES = np.linspace(-0.2, 1.3, 76)
_ONSETS, _OFFSETS = np.array(
    [(a, b) for a in np.arange(-0.2, 0.6, 0.03) for b in np.arange(0.3, 1.3, 0.03) if b > a + 0.2]
).T
_EDGE = 0.03
_USUAL_SHARPNESS, _OWN_SHARPNESS, _OWN_DEVIATION = 20.0, 20.0, 0.05
_LEAST_LIKENESS = 0.45  # below this correlation with a burst, the signal shows no timing
_REACTION_SECONDS = 0.3
# Small departures from the timing of DB1's pretraining subjects are as often errors as real.
_TYPICAL, _MOST_PULL = np.array([0.18, 0.78]), 0.05


@dataclass(frozen=True)
class Prompt:
    """Times are seconds from the start of its recording, and may lie outside it."""

    recording: int
    gesture: int
    start: float
    stop: float
    rows: slice  # the samples that are nearer to this prompt than to any other
    is_bare: bool  # whether no rest was recorded beside it


def prompts_of(recordings: Sequence[Recording]) -> list[Prompt]:
    """One that the start or end of its recording cuts short gets the length of the others."""
    found = []
    for number, recording in enumerate(recordings):
        gesture = np.zeros(1) if recording.gesture is None else recording.gesture
        found.append([(number, a, b, int(gesture[a])) for a, b in runs(gesture) if gesture[a] > 0])
    whole = [
        (b - a) / recordings[number].rate
        for own in found
        for number, a, b, _ in own
        if a > 0 and b < len(recordings[number])
    ]
    usual, prompts = float(np.median(whole)) if whole else 0.0, []
    for own, recording in zip(found, recordings, strict=True):
        middles = [(one[2] + other[1]) // 2 for one, other in pairwise(own)]
        cuts = [0, *middles, len(recording)]
        for (number, a, b, label), first, last in zip(own, cuts, cuts[1:], strict=False):
            start, stop = a / recording.rate, b / recording.rate
            if a == 0 and b < len(recording):
                start = min(start, stop - usual)
            elif a > 0 and b == len(recording):
                stop = max(stop, start + usual)
            prompts.append(
                Prompt(number, label, start, stop, slice(first, last), (first, last) == (a, b))
            )
    return prompts


def _unit_rows(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)


def _envelopes(recordings: Sequence[Recording]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each recording's log amplitudes above rest, and the samples at which they were taken."""
    framed = [to_frames(r.emg, _FRONT_END, r.rate, r.kind) for r in recordings]
    everything = np.concatenate([frames[:, :, 0] for frames, _ in framed])
    floor = 0.2 * float(np.median(everything.mean(axis=0))) + 1e-30
    rest = np.log(np.quantile(everything, 0.2, axis=0) + floor)
    return [
        (gaussian_filter1d(np.log(frames[:, :, 0] + floor) - rest, 2, axis=0), ends)
        for frames, ends in framed
    ]


def _activity(prompt: Prompt, logs: np.ndarray, ends: np.ndarray, rate: float) -> np.ndarray | None:
    """From 0 at rest to 1, at each of the places. None if too little of the prompt is there."""
    own = (ends >= prompt.rows.start) & (ends < prompt.rows.stop)
    places, logs = (ends[own] / rate - prompt.start) / (prompt.stop - prompt.start), logs[own]
    middle = (places > 0.15) & (places < 0.7)
    if prompt.is_bare or not middle.any() or places[0] > 0.15 or places[-1] < 0.7:
        return None
    level = logs @ (np.maximum(logs[middle].mean(axis=0), 0) + 1e-3)
    level -= np.quantile(level, 0.15)
    return np.interp(_PLACES, places, level / (np.quantile(level, 0.95) + 1e-9))


def active_spans(recordings: Sequence[Recording], prompts: Sequence[Prompt]) -> np.ndarray:
    """(prompts, 2): the seconds at which each movement began and ended."""
    envelopes = _envelopes(recordings)
    curves = [_activity(p, *envelopes[p.recording], recordings[p.recording].rate) for p in prompts]
    seen = np.array([curve is not None for curve in curves])
    bursts = expit((_PLACES - _ONSETS[:, None]) / _EDGE) * expit(
        (_OFFSETS[:, None] - _PLACES) / _EDGE
    )
    likeness = np.zeros((len(prompts), len(bursts)))
    if seen.any():
        clipped = np.clip([curve for curve in curves if curve is not None], -0.1, 0.6)
        likeness[seen] = _unit_rows(clipped) @ _unit_rows(bursts).T
    usual = likeness.sum(axis=0) / max(seen.sum(), 1)
    bounds = np.array([(prompt.start, prompt.stop) for prompt in prompts])
    spans = bounds + _REACTION_SECONDS
    if usual.max() >= _LEAST_LIKENESS:
        choices = np.c_[_ONSETS, _OFFSETS]
        distances = np.square(choices - softmax(_USUAL_SHARPNESS * usual) @ choices).sum(axis=1)
        chances = softmax(_OWN_SHARPNESS * likeness - distances / (2 * _OWN_DEVIATION**2), axis=1)
        places = chances @ choices
        places += np.clip((_TYPICAL - places) / 2, -_MOST_PULL, _MOST_PULL)
        spans = bounds[:, :1] + places * np.diff(bounds)
    for number, prompt in enumerate(prompts):
        if prompt.is_bare:  # it is a hold from end to end, as in a file for each gesture
            spans[number] = bounds[number] + (-2, 2)
    return spans
