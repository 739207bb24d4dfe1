"""What the page's buttons do."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.inference.predictor import Predictor
from emgzoo.live.decoding import ENDED, MISTIMED, OK
from emgzoo.live.page.calibration import Calibrator, Progress
from emgzoo.live.page.prompter import Prompter, planned_takes
from emgzoo.live.page.reaching import Reaching
from emgzoo.live.page.reopening import reopen
from emgzoo.live.page.repertoire import Repertoire
from emgzoo.live.page.station import Station
from emgzoo.live.page.takes import Take, Takes
from emgzoo.live.sources.base import Description
from emgzoo.live.sources.simulated import SimulatedPerson
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.zoo import load
from emgzoo.readers import read

COMMANDS = (
    *("start_prompts", "add_repetition", "redo", "restart_prompt", "stop_prompts", "add_gesture"),
    *("use_takes", "new_recording", "open_recording", "use_pair", "calibrate", "adapt_live"),
    *("start_test", "stop_test", "save", "open_model", "cancel", "dismiss"),
)


def _within(value: Any, low: float, high: float, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise EmgzooError(f"{what} must be a number from {low:g} to {high:g}")
    return value


def _listed(file: str, files: list[Path]) -> Path:
    if file not in map(str, files):
        raise EmgzooError("choose one of the listed files")
    return Path(file)


class PageController(Station):
    is_closed = False
    _latest_command: tuple[str, dict[str, Any]] | None = None

    def perform(self, command: str, arguments: dict[str, Any]) -> None:
        """A command that is given again while it is being carried out is no mistake."""
        with self.lock:
            if self.is_closed:
                raise EmgzooError("emgzoo live has ended")
            is_under_way = self.busy or (self.is_prompting and command != "restart_prompt")
            if is_under_way and (command, arguments) == self._latest_command:
                return
            self.failure = None
            getattr(self, command)(**arguments)
            self._latest_command = command, arguments

    def _require_true_rate(self) -> None:
        """Only new samples can clear the fault, so it does not outlast the signal."""
        if self.relay.status in (OK, MISTIMED) and (fault := self.relay.source.rate_fault):
            raise EmgzooError(f"nothing is recorded or learnt on a wrong clock: {fault}")

    def _described(self) -> Description:
        if self.relay.described is None:
            raise EmgzooError("the source is not there yet; see the first step")
        return self.relay.described

    def _prompt(self, wanted: list[Take], hold: float, rest: float) -> None:
        self._require_idle()
        self._require_true_rate()
        if self.relay.status == ENDED:
            raise EmgzooError("the signal has ended; start emgzoo live again")
        seconds = _within(hold, 1, 20, "seconds to hold"), _within(rest, 1, 20, "seconds to rest")
        takes = self.logbook.takes or self.logbook.begin_recording(
            self._described(), self.repertoire, self.settings.who
        )
        assert self.scope is not None
        self.prompter, self.reaching = Prompter(takes, self.scope, wanted, *seconds), None

    def start_prompts(
        self, movements: Sequence[int], repetitions: int, hold: float, rest: float
    ) -> None:
        """Those of the plan that are not recorded yet."""
        if not (chosen := [i for i in self.repertoire.prompted if i in movements]):
            raise EmgzooError("choose at least one movement")
        planned = planned_takes(chosen, int(_within(repetitions, 1, 99, "repetitions")))
        recorded = self.logbook.takes.recorded if self.logbook.takes else {}
        if missing := [take for take in planned if take not in recorded]:
            self._prompt(missing, hold, rest)

    def _recorded(self, takes: Sequence[Sequence[int]] = ()) -> tuple[Takes, list[Take]]:
        if (recording := self.logbook.takes) is None:
            raise EmgzooError("no prompts have been recorded yet; record them first")
        if not set(named := [Take(*take) for take in takes]) <= recording.recorded.keys():
            raise EmgzooError("that prompt has not been recorded; reload the page")
        return recording, named

    def add_repetition(self, hold: float, rest: float) -> None:
        """Of the movements that are in use."""
        takes, _ = self._recorded()
        movements = sorted({take.gesture for take in takes.used})
        number = 1 + max(
            (t.repetition for t in takes.recorded if t.gesture in movements), default=0
        )
        planned = planned_takes(movements, number)
        self._prompt([take for take in planned if take.repetition == number], hold, rest)

    def redo(self, takes: Sequence[Sequence[int]], hold: float, rest: float) -> None:
        self._prompt(self._recorded(takes)[1], hold, rest)

    def restart_prompt(self) -> None:
        self._interrupt()

    def add_gesture(self, word: str) -> None:
        self._require_idle()
        self.repertoire = self.repertoire.with_word(str(word))
        if self.logbook.takes:
            self.logbook.takes.name_gestures(self.repertoire.words)

    def use_takes(self, takes: Sequence[Sequence[int]], is_used: bool) -> None:
        self._require_idle()
        recording, named = self._recorded(takes)
        recording.use(named, bool(is_used))

    def new_recording(self) -> None:
        self._in_background("closing the recording", self.logbook.end_recording)

    def open_recording(self, file: str) -> None:
        path, described = _listed(file, self.logbook.recordings), self._described()
        self._in_background("opening the recording", lambda: reopen(path, self, described))

    def use_pair(self, pair: Sequence[int], is_used: bool) -> None:
        self._require_idle()
        wanted = dict.fromkeys(self.logbook.pairs, True) | {tuple(pair): is_used}
        self.logbook.pairs = [each for each in self.repertoire.possible_pairs if wanted.get(each)]

    def calibrate(self, adapts: bool) -> None:
        (takes, _), base, logbook = self._recorded(), self.base, self.logbook
        self._require_true_rate()
        if not isinstance(base, Decoder) or (adapts and not self.can_adapt):
            raise EmgzooError("this model cannot do that; start with one from emgzoo models")
        progress = Progress()

        def work() -> None:
            self.notices.clear()
            recording = read(takes.written())
            if (lesson := logbook.lesson) is None:
                raise EmgzooError("no take can be used; record the prompts, or do them again")
            if isinstance(self.relay.source, SimulatedPerson):
                recording.source = f"simulated person ({recording.source})"
            calibrator = Calibrator(base, self.repertoire, bool(adapts), lesson.pairs, progress)
            outcome = calibrator.outcome(recording, lesson.last_takes)
            if not logbook.is_superseded_by(lesson, outcome.model):
                self._keep_unsaved()
            self._decode_with(outcome.model)
            logbook.note_model((lesson, outcome))

        self._in_background("adapting" if adapts else "calibrating", work, progress)

    def _model_in_use(self) -> Predictor:
        if self.relay.decoding is None:
            raise EmgzooError("there is no calibrated model yet; record prompts, and calibrate")
        return self.relay.decoding.model

    def _keep_unsaved(self) -> None:
        adapting = self.relay.decoding.adapting if self.relay.decoding else None
        self.logbook.keep_unsaved(adapting.model if adapting and adapting.findings else None)

    def adapt_live(self, on: bool) -> None:
        """Switching it off goes back to the model as it was calibrated or opened."""
        self._model_in_use()
        model = self.logbook.outcome.model if self.logbook.outcome else self.base
        self._require_idle()
        self.adapts_live = bool(on)
        self._in_background("changing the model", lambda: self._decode_with(model))

    def start_test(self) -> None:
        self._require_idle()
        self._model_in_use()
        if self.in_use is None or not self.in_use.targets:
            raise EmgzooError("no postures are known for this model's joints, so it has no targets")
        self.reaching = Reaching(self.in_use.targets, self.in_use.hits, np.random.default_rng())

    def save(self, name: str) -> None:
        if not isinstance(model := self._model_in_use(), Decoder):
            raise EmgzooError("an export cannot be saved again; keep its file")
        saved = self.logbook.saved
        if saved and saved.model is model and saved.name == name and saved.file.exists():
            return
        self._require_idle()
        file = self.logbook.model_file(str(name))
        self._in_background("saving", lambda: self.logbook.save(model, name, file))

    def open_model(self, file: str) -> None:
        path = _listed(file, self.logbook.models)

        def work() -> None:
            model = load(path)
            self._keep_unsaved()
            self.logbook.end_recording()
            self.notices.clear()
            with self.lock:
                self.logbook.note_model(None)
                self.logbook.pairs, self.repertoire = [], Repertoire.to_prompt(model)
                self._take_up(model, file)
            if self.relay.described:
                self._try_base()

        self._in_background("opening the model", work)

    def dismiss(self) -> None:
        self.notices.clear()

    def close(self) -> None:
        """A model that was not saved is kept under the name unsaved."""
        with self.lock:
            self.is_closed = True
            self.stop_prompts()
            self.cancel()
        self.wait()  # Python aborts if it exits while a thread is within torch
        try:
            self._keep_unsaved()
        finally:
            if self.logbook.takes:
                self.logbook.takes.close()
