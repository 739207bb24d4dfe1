"""From recorded prompts to a model, with a score on the last repetition if there are several."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from emgzoo.calibration.adapt import adapt
from emgzoo.calibration.finetune import finetune
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.scoring import matched_to, score_person
from emgzoo.live.page.repertoire import HandScale, Repertoire
from emgzoo.models.core.decoder import Decoder
from emgzoo.postures.table import postures_of
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL, runs

_SETTLE_SECONDS, _MOST_SETTLE_SHARE = 0.8, 0.5  # a gesture lags its prompt by a reaction time
_HELD_SHARE = (0.4, 0.9)  # the part of a prompt by which it is judged


@dataclass(frozen=True, eq=False)
class Outcome:
    model: Decoder
    sentences: list[str]
    confusions: list[str]
    movements: list[int]  # those that were recorded


def _pieces(recording: Recording) -> list[Recording]:
    """The unbroken stretches of each repetition, without takes that were done again."""
    repetition = recording.repetition
    assert repetition is not None
    pieces = [recording[a:b] for a, b in runs(repetition) if repetition[a] > 0]
    if not pieces:
        raise EmgzooError("no prompt has been finished yet; record the prompts first")
    return pieces


def _settled(piece: Recording) -> Recording:
    assert piece.gesture is not None
    gesture = piece.gesture.copy()
    for start, stop in runs(piece.gesture)[1:]:
        lag = min(_SETTLE_SECONDS * piece.rate, _MOST_SETTLE_SHARE * (stop - start))
        is_tail = stop == len(piece) and stop - start < _SETTLE_SECONDS * piece.rate
        gesture[start : stop if is_tail else start + round(lag)] = NO_LABEL
    return replace(piece, gesture=gesture)


def _fitted(
    model: Decoder, pieces: list[Recording], repertoire: Repertoire, adapts: bool
) -> Decoder:
    if repertoire.postures is None:
        pieces = [_settled(piece) for piece in pieces]
    elif (
        adapts and postures_of(model.provenance) is None
    ):  # prompts say nothing on the scale of a glove
        pieces = [replace(piece, gesture=None) for piece in pieces]
    if adapts:
        return adapt(model, pieces, progress=False)
    fresh = model.duplicate()
    fresh.provenance.pop("calibration", None)  # replacing it is what the person has asked for
    return finetune(fresh, pieces, progress=False, postures=repertoire.postures)


def _taken_for(model: Decoder, piece: Recording, repertoire: Repertoire) -> list[tuple[str, str]]:
    """The name of each prompt, and of what the model made of it."""
    out, names, pairs = model.predict(piece), repertoire.names | {repertoire.rest: "rest"}, []
    assert piece.gesture is not None
    for start, stop in runs(piece.gesture):
        first, last = (start + np.array(_HELD_SHARE) * (stop - start)) / piece.rate
        rows, asked = (out.time >= first) & (out.time <= last), int(piece.gesture[start])
        if asked == repertoire.rest or not rows.any():
            continue
        if (postures := repertoire.postures) is None:
            assert out.gesture is not None and out.gesture_names is not None
            matched = matched_to(model, [piece[start:stop]])[0].gesture
            said = Counter(out.gesture[rows].tolist()).most_common(1)[0][0]
            words = out.gesture_names | {NO_LABEL: "nothing"}
            is_right = matched is not None and said == matched[0]
            pairs.append((names[asked], names[asked] if is_right else words[said]))
            continue
        assert out.angles is not None
        scale = HandScale.of_postures(postures)
        reached = scale.shares(out.angles[rows].mean(axis=0))
        aims = {i: scale.shares(postures.held(i)) for i in (repertoire.rest, *repertoire.names)}
        nearest = min(aims, key=lambda i: float(np.linalg.norm(reached - aims[i])))
        pairs.append((names[asked], names[nearest]))
    return pairs


def _scored(
    model: Decoder, held_back: list[Recording], repertoire: Repertoire
) -> tuple[str, list[str]]:
    pairs = [pair for piece in held_back for pair in _taken_for(model, piece, repertoire)]
    wrong = [f"{asked} was taken for {said}" for asked, said in pairs if asked != said]
    if repertoire.postures is None:
        share = score_person(model, list(map(_settled, held_back))).scores["balanced_accuracy"]
        score = f"the gesture was right {share:.0%} of the time"
    else:
        r = score_person(model, held_back).scores["r"]
        score = f"the joints followed the prompted postures with a correlation of {r:.2f}"
    right = f"{len(pairs) - len(wrong)} of {len(pairs)} movements were recognised"
    return f"On the last repetition, which was held back, {score}, and {right}.", wrong


def calibrated(
    model: Decoder, recording: Recording, repertoire: Repertoire, adapts: bool
) -> Outcome:
    """The model that is returned has learnt from every repetition."""
    pieces = _pieces(recording)
    numbers = [int(piece.repetition[0]) for piece in pieces if piece.repetition is not None]
    earlier = [piece for piece, n in zip(pieces, numbers, strict=True) if n < max(numbers)]
    made = set(np.concatenate([p.gesture for p in pieces if p.gesture is not None]).tolist())
    movements = [i for i in repertoire.names if i in made]
    sentences = ["With one repetition nothing is held back, so there is no score."]
    confusions: list[str] = []
    if adapts and repertoire.postures and postures_of(model.provenance) is None:
        sentences = [
            "The model gives a glove's angles, so the prompts can neither teach nor score it."
        ]
    elif earlier:
        recorded = replace(repertoire, names={i: repertoire.names[i] for i in movements})
        trial = _fitted(model, earlier, repertoire, adapts)
        score, confusions = _scored(trial, [p for p in pieces if p not in earlier], recorded)
        sentences = [score, "The model in use has learnt from that repetition too."]
    final = _fitted(model, pieces, repertoire, adapts)
    findings = final.provenance["adaptation"]["findings"] if adapts else []
    return Outcome(final, [*findings, *sentences], confusions, movements)
