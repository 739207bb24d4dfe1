"""From recorded prompts to a model, with a score on each movement's last take if it has several."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from lightning import Callback, Trainer

from emgzoo.calibration.adapt import adapt_or_keep
from emgzoo.calibration.finetune import finetune
from emgzoo.calibration.leaks import lasting_calibration, seen_samples
from emgzoo.evaluation.scoring import matched_to, score_person
from emgzoo.live.page.repertoire import Pair, Repertoire
from emgzoo.live.page.takes import Marks
from emgzoo.models.core.decoder import Decoder
from emgzoo.postures.table import Postures, postures_of
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL, runs
from emgzoo.reports.verdict import GRADES, grade_of
from emgzoo.training.watching import watching

_SETTLE_SECONDS = 0.8  # a gesture lags its prompt by a reaction time
_MOST_SETTLE_SHARE = 0.5
_HELD_SHARE = (0.4, 0.9)  # the part of a prompt by which it is judged
_VERDICTS = {
    "good": "This calibration is good.",
    "fair": "This calibration is fair. Another repetition usually helps most.",
    "poor": "This calibration is poor. Check the signal, and record the prompts again.",
    None: "This calibration is not tested.",
}


class Cancelled(Exception):
    pass


class Progress(Callback):
    def __init__(self) -> None:
        self.is_cancelled = False
        self.update("")

    def update(self, stage: str, share: float | None = None) -> None:
        """The work can end only here. A stage without gradient steps has no `share`."""
        if self.is_cancelled:
            raise Cancelled
        self.stage, self.share = stage, share

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.update(self.stage, trainer.global_step / trainer.max_steps)


@dataclass(frozen=True)
class Score:
    sentence: str
    grade: str | None = None
    tested: list[str] = field(default_factory=list)
    confusions: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        return _VERDICTS[self.grade]


@dataclass(frozen=True, eq=False)
class Outcome:
    model: Decoder
    score: Score
    sentences: list[str]


def _pieces(recording: Recording, chosen: np.ndarray) -> list[Recording]:
    """The unbroken stretches of each repetition, among the chosen samples."""
    assert recording.repetition is not None
    repetition = recording.repetition * chosen
    return [recording[a:b] for a, b in runs(repetition) if repetition[a] > 0]


def _movements_in(pieces: list[Recording], repertoire: Repertoire) -> list[int]:
    made = set(np.concatenate([p.gesture for p in pieces if p.gesture is not None]).tolist())
    return [i for i in repertoire.names if i in made]


def _settled(piece: Recording) -> Recording:
    assert piece.gesture is not None
    gesture = piece.gesture.copy()
    for start, stop in runs(piece.gesture)[1:]:
        lag = min(_SETTLE_SECONDS * piece.rate, _MOST_SETTLE_SHARE * (stop - start))
        is_tail = stop == len(piece) and stop - start < _SETTLE_SECONDS * piece.rate
        gesture[start : stop if is_tail else start + round(lag)] = NO_LABEL
    return replace(piece, gesture=gesture)


@dataclass(frozen=True, eq=False)
class Calibrator:
    base: Decoder
    repertoire: Repertoire
    adapts: bool
    pairs: list[Pair]
    progress: Progress

    @property
    def _has_glove_scale(self) -> bool:
        """Prompts say nothing on that scale."""
        has_table = postures_of(self.base.provenance) is not None
        return self.adapts and self.repertoire.postures is not None and not has_table

    @property
    def _keeps_earlier(self) -> bool:
        """Whether the new model still holds what `base` learnt. Only a solve forgets it."""
        return self.adapts or not self.base.has_closed_form

    def _fitted(self, pieces: list[Recording]) -> Decoder:
        table, movements = self.repertoire.postures, _movements_in(pieces, self.repertoire)
        targets = self.repertoire.targets_of(self.base)
        if self._has_glove_scale:
            pieces = [replace(piece, gesture=None) for piece in pieces]
        elif "gesture" in targets:
            pieces = [_settled(piece) for piece in pieces]
        if not self.adapts:
            fresh = self.base.copy()
            fresh.provenance.pop("calibration", None)  # the person asked to replace it
            pairs = self.pairs or None
            tuned = finetune(
                fresh, pieces, targets=targets, postures=table, combine=pairs, progress=False
            )
            if earlier := lasting_calibration(self.base):
                tuned.provenance["calibration"]["earlier"] = earlier
            return tuned
        adapted = adapt_or_keep(self.base, pieces)
        if own := postures_of(adapted.provenance):
            added = {self.repertoire.names[i] for i in movements}
            before = adapted.provenance["postures"]["prompted"]
            prompted = [i for i, name in own.names.items() if i in before or name in added]
            adapted.provenance["postures"] = adapted.provenance["postures"] | {"prompted": prompted}
        return adapted

    def _score(self, recording: Recording, last_takes: list[Marks]) -> Score:
        if self._has_glove_scale:
            return Score("The model gives a glove's angles, so prompts cannot teach or score it.")
        if not last_takes:
            return Score("With one repetition nothing is held back. Add another to get a score.")
        (seen,), _ = seen_samples(self.base.provenance if self._keeps_earlier else {}, [recording])
        held_back = np.zeros(len(recording), bool)
        for take in last_takes:
            held_back[take.start : take.stop] = not seen[take.on : take.off].any()
        if not held_back.any():
            return Score(
                "The model has learnt the last repetition before, so that cannot test it. "
                "Add another to get a score."
            )
        self.progress.update("First without the last repetition, for a score.")
        trial = self._fitted(_pieces(recording, ~held_back))
        return _scored(trial, _pieces(recording, held_back), self.repertoire)

    def outcome(self, recording: Recording, last_takes: list[Marks]) -> Outcome:
        """The `last_takes` are held back for the score, and then learnt too."""
        with watching(self.progress):
            score = self._score(recording, last_takes)
            self.progress.update("Learning from all the takes.")
            model = self._fitted(_pieces(recording, np.ones(len(recording), bool)))
        self.progress.update("Almost done.")
        sentences = [score.sentence]
        if score.tested:
            sentences.append("The model in use has learnt from those takes too.")
            known = Repertoire.learnt_by(model).names.values()
            if untested := [name for name in known if name not in score.tested]:
                sentences.append(f"Not tested: {', '.join(untested)}.")
        if self.adapts:
            sentences += model.provenance["adaptation"]["findings"]
        if self.adapts and self.pairs:
            sentences.append("Adapting adds no pairs. Calibrate afresh to get those you chose.")
        return Outcome(model, score, sentences)


def _nearest_posture(angles: np.ndarray, known: Repertoire) -> str:
    table, figure = known.postures, known.figure
    assert table is not None and figure is not None
    aims = {name: table.held(i) for i, name in ({known.rest: "rest"} | known.names).items()}
    return min(aims, key=lambda n: np.linalg.norm(figure.shares(angles) - figure.shares(aims[n])))


def _taken_for(
    model: Decoder, piece: Recording, repertoire: Repertoire
) -> Iterator[tuple[str, list[str]]]:
    """The name of each prompt, and whatever else the model's angles or gestures made of it."""
    out, known = model.predict(piece), Repertoire.learnt_by(model)
    assert piece.gesture is not None
    for start, stop in runs(piece.gesture):
        first, last = (start + np.array(_HELD_SHARE) * (stop - start)) / piece.rate
        rows, asked = (out.time >= first) & (out.time <= last), int(piece.gesture[start])
        if asked == repertoire.rest or not rows.any():
            continue
        name, said = repertoire.names[asked], []
        if known.postures and out.angles is not None:
            said.append(_nearest_posture(out.angles[rows].mean(axis=0), known))
        if out.gesture is not None and out.gesture_names is not None:
            matched = matched_to(model, [piece[start:stop]])[0].gesture
            assert matched is not None
            words = out.gesture_names | {NO_LABEL: "nothing"}
            name = name if known.postures else words.get(matched[0], name)
            if (label := Counter(out.gesture[rows].tolist()).most_common(1)[0][0]) != matched[0]:
                said.append(words[label])
        yield name, [other for other in dict.fromkeys(said) if other != name]


def _moving_joints(table: Postures, names: list[str]) -> np.ndarray:
    """A joint that no prompt moves has no correlation."""
    traces = [table.traces[i] for i, name in table.names.items() if name in names]
    return np.ptp(np.concatenate(traces or list(table.traces.values())), axis=0) > 0


def _scored(model: Decoder, held_back: list[Recording], repertoire: Repertoire) -> Score:
    found = [pair for piece in held_back for pair in _taken_for(model, piece, repertoire)]
    tested = [asked for asked, _ in found]
    wrong = [f"{asked} was taken for {' and '.join(said)}" for asked, said in found if said]
    values, measured = {}, []
    if table := postures_of(model.provenance):
        each = np.array(score_person(model, held_back).scores["r_per_joint"])
        values["r"] = r = each[_moving_joints(table, tested)].mean()
        measured.append(f"the joints followed the prompted postures with a correlation of {r:.2f}")
    if "gesture" in model.target_names:
        scores = score_person(model, list(map(_settled, held_back))).scores
        values["balanced_accuracy"] = share = scores["balanced_accuracy"]
        measured.append(f"the gesture was right {share:.0%} of the time")
    classes = len(set(tested)) + 1  # with rest
    grades = {grade_of(metric, value, classes) for metric, value in values.items()}
    grades |= {"poor" if 2 * len(wrong) > len(found) else "fair" if wrong else "good"}
    right = f"{len(found) - len(wrong)} of {len(found)} movements were recognised"
    sentence = f"On the last repetition, which was held back, {', '.join(measured)}, and {right}."
    return Score(sentence, min(grades, key=GRADES.index), tested, wrong)
