"""What the page's buttons do. The relay's thread and the server's meet here, under one lock."""

import logging
import shlex
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.predictor import Predictor
from emgzoo.live.page.calibration import Outcome, calibrated
from emgzoo.live.page.journal import Journal
from emgzoo.live.page.output_folder import OutputFolder
from emgzoo.live.page.prompter import Prompter, Take, takes_of
from emgzoo.live.page.reaching import Hits, Reaching, gesture_hits, posture_targets
from emgzoo.live.page.repertoire import HandScale, Repertoire
from emgzoo.live.page.scope import Scope
from emgzoo.live.relay import Listener, Relay
from emgzoo.live.settings import Settings
from emgzoo.live.sources.base import Chunk, Description
from emgzoo.live.update import OK, Update
from emgzoo.models.core.decoder import Decoder
from emgzoo.readers import read
from emgzoo.readers.containers.emglive import SUFFIX
from emgzoo.zoo.registry import load

_log = logging.getLogger("emgzoo")


def _within(value: Any, low: float, high: float, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise EmgzooError(f"{what} must be a number from {low:g} to {high:g}")
    return value


class PageController(Listener):
    def __init__(self, model: Predictor, name: str, relay: Relay, settings: Settings) -> None:
        self.relay, self.settings, self.folder = relay, settings, OutputFolder(settings.out)
        self.lock, self.adapts_live = threading.RLock(), settings.adapt
        self.scope: Scope | None = None
        self.prompter: Prompter | None = None
        self.latest: Update | None = None
        self.busy: str | None = None
        self.failure: str | None = None
        self.saved: dict[str, str] | None = None
        self.is_unsaved, self.saved_models = False, self.folder.models()
        self._take_up(model, name)

    def _take_up(self, model: Predictor, name: str) -> None:
        """`base` is what calibrating and adapting start from, however often they are done."""
        self.repertoire = Repertoire.of(model, self.settings.postures, self.settings.gestures)
        self.base, self.name = model, name
        self.outcome: Outcome | None = None
        self.reaching: Reaching | None = None
        self.scale: HandScale | None = None
        self.unfit: str | None = None  # why a calibrated model cannot decode this source

    def _decode_with(self, model: Predictor) -> None:
        adapts = self.adapts_live and model.memory is not None
        self.relay.use(model, self.settings.engine, adapts)
        with self.lock:
            self.scale, self.reaching, self.latest = HandScale.of_model(model), None, None

    def _try_base(self) -> None:
        self.relay.decoding = self.latest = None
        try:
            if self.base.is_calibrated:
                self._decode_with(self.base)
        except EmgzooError as error:
            if not self.can_calibrate:
                raise
            self.unfit = str(error)
            warn_user(self.unfit)

    @property
    def can_calibrate(self) -> bool:
        """An export cannot."""
        return isinstance(self.base, Decoder)

    @property
    def can_adapt(self) -> bool:
        return self.base.memory is not None and not self.unfit

    @property
    def movements(self) -> list[int]:
        """Those that the model in use is known to have learnt."""
        if self.outcome and "adaptation" not in self.outcome.model.provenance:
            return self.outcome.movements
        return list(self.repertoire.names)

    def on_connected(self, described: Description) -> None:
        self.scope = Scope(described)
        self._try_base()

    def on_chunk(self, chunk: Chunk) -> None:
        assert self.scope is not None
        self.scope.add(chunk.samples)
        with self.lock:
            if self.prompter and self.relay.status == OK:
                self.prompter.advance(chunk)
            active = [x for x in (self.prompter, self.reaching) if x and x.is_running]
            asked = (active[0].asked or 0) if active else None
            self.relay.source.follow(asked, self.movements)

    def on_update(self, update: Update) -> None:
        with self.lock:
            self.latest = update
            if update.prediction is None:
                for activity in (self.prompter, self.reaching):
                    if activity is not None:
                        activity.interrupt()
            elif self.reaching:
                self.reaching.advance(update.prediction)

    def _require_idle(self) -> None:
        if self.busy:
            raise EmgzooError(f"wait until it has finished {self.busy}")
        if self.prompter and self.prompter.is_running:
            raise EmgzooError("finish or stop the prompts first")

    def _in_background(self, doing: str, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except Exception as error:  # the page must hear of it, whatever it is
                self.failure = str(error) if isinstance(error, EmgzooError) else repr(error)
                _log.error(self.failure, exc_info=not isinstance(error, EmgzooError))
            finally:
                self.busy = None

        self._require_idle()
        self.busy, self.failure = doing, None
        self._worker = threading.Thread(target=run, name="emgzoo controller", daemon=True)
        self._worker.start()

    def start_prompts(
        self, movements: Sequence[int], repetitions: int, hold: float, rest: float
    ) -> None:
        self._require_idle()
        if (described := self.relay.described) is None or self.relay.status != OK:
            raise EmgzooError("there is no signal to record; see the first step")
        chosen = [i for i in self.repertoire.names if i in movements]
        if not chosen:
            raise EmgzooError("choose at least one movement")
        count = int(_within(repetitions, 1, 10, "repetitions"))
        seconds = _within(hold, 1, 20, "seconds to hold"), _within(rest, 1, 20, "seconds to rest")
        takes = takes_of(chosen, count)
        file = self.folder.new_file("prompts", SUFFIX)
        journal = Journal(file, described, self.repertoire.words, self.repertoire.rest)
        self._close_journal()
        self.prompter, self.reaching = Prompter(journal, described.rate, takes, *seconds), None

    def _prompter(self) -> Prompter:
        if self.prompter is None:
            raise EmgzooError("no prompts have been recorded yet; record them first")
        return self.prompter

    def redo(self, gesture: int, repetition: int) -> None:
        if (take := Take(gesture, repetition)) not in self._prompter().takes or self.busy:
            raise EmgzooError("that prompt cannot be done again now")
        self._prompter().ask_again([take])

    def stop_prompts(self) -> None:
        self._prompter().stop()

    def resume_prompts(self) -> None:
        self._require_idle()
        prompter = self._prompter()
        prompter.ask_again([take for take in prompter.takes if take not in prompter.done])

    def calibrate(self, adapts: bool) -> None:
        journal, base = self._prompter().journal, self.base
        if not isinstance(base, Decoder) or (adapts and not self.can_adapt):
            raise EmgzooError("this model cannot do that; start with one from emgzoo models")

        def work() -> None:
            recording = read(journal.written())
            if self.relay.source.name.startswith("simulated"):
                recording.source = f"simulated person ({recording.source})"
            outcome = calibrated(base, recording, self.repertoire, bool(adapts))
            self._decode_with(outcome.model)
            self.outcome, self.is_unsaved, self.saved = outcome, True, None

        self._in_background("adapting" if adapts else "calibrating", work)

    def _model_in_use(self) -> Predictor:
        if self.relay.decoding is None:
            raise EmgzooError("there is no calibrated model yet; record prompts, and calibrate")
        return self.relay.decoding.model

    def adapt_live(self, on: bool) -> None:
        """Switching it off goes back to the model as it was calibrated or opened."""
        self._model_in_use()
        model = self.outcome.model if self.outcome else self.base
        self._require_idle()
        self.adapts_live = bool(on)
        self._in_background("changing the model", lambda: self._decode_with(model))

    def targets(self) -> tuple[list[int], Hits] | None:
        """What the reaching test can ask of the model in use."""
        if (decoding := self.relay.decoding) is None:
            return None
        if self.scale is None:
            known = decoding.pipeline.legend.gesture_names or {}
            own = [i for i in self.movements if known.get(i) in (self.repertoire.names[i], str(i))]
            return (own, gesture_hits) if own else None
        postures = self.repertoire.postures
        if postures is None or postures.joints != decoding.pipeline.targets["angles"].names:
            return None
        own = [i for i in self.movements if i in postures.traces]
        return posture_targets(postures, own, self.scale) if own else None

    def start_test(self) -> None:
        self._require_idle()
        self._model_in_use()
        if (targets := self.targets()) is None:
            raise EmgzooError("no postures are known for this model's joints, so it has no targets")
        self.reaching = Reaching(*targets, np.random.default_rng())

    def stop_test(self) -> None:
        self.reaching = None

    def _save(self, model: Decoder, file: Path) -> None:
        model.save(file)
        command = shlex.join(["emgzoo", "live", str(file), *self.settings.source_flags])
        self.saved, self.is_unsaved = {"file": str(file), "command": command}, False
        self.saved_models = self.folder.models()
        _log.info(f"Saved {file}")

    def save(self, name: str) -> None:
        if not isinstance(model := self._model_in_use(), Decoder):
            raise EmgzooError("an export cannot be saved again; keep its file")
        self._require_idle()
        file = self.folder.new_model(str(name))
        self._in_background("saving", lambda: self._save(model, file))

    def _keep_unsaved(self) -> None:
        if self.is_unsaved and self.outcome:
            self._save(self.outcome.model, self.folder.new_model("unsaved"))

    def open_model(self, file: str) -> None:
        if file not in map(str, self.saved_models):
            raise EmgzooError("choose one of the listed models")

        def work() -> None:
            model = load(Path(file))
            self._keep_unsaved()
            with self.lock:
                self._close_journal()
                self.prompter = self.saved = None
                self._take_up(model, file)
            if self.relay.described:
                self._try_base()

        self._in_background("opening the model", work)

    def _close_journal(self) -> None:
        if self.prompter:
            threading.Thread(target=self.prompter.journal.close).start()

    def close(self) -> None:
        """A calibration that was not saved is kept under the name unsaved."""
        if self.busy == "saving":
            self._worker.join()
        if self.prompter:
            self.prompter.stop()
            with suppress(EmgzooError):
                self.prompter.journal.written()
            self.prompter.journal.close()
        self._keep_unsaved()
