"""What stands behind the page: the signal, the model in use, and whatever is under way.

The relay's thread and the server's meet here, under one lock.
"""

import logging
import threading
import time
from collections.abc import Callable

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.predictor import Predictor
from emgzoo.live.decoding import ENDED, OK, Update
from emgzoo.live.page.calibration import Cancelled, Progress
from emgzoo.live.page.logbook import Logbook
from emgzoo.live.page.prompter import Prompter, Punctuality
from emgzoo.live.page.reaching import InUse, Reaching
from emgzoo.live.page.repertoire import Repertoire
from emgzoo.live.page.scope import Scope
from emgzoo.live.relay import Listener, Notices, Relay, Settings
from emgzoo.live.sources.base import Chunk, Description
from emgzoo.live.sources.simulated import SimulatedPerson
from emgzoo.models.core.decoder import Decoder

_log = logging.getLogger("emgzoo")


class Station(Listener):
    def __init__(
        self, model: Predictor, name: str, relay: Relay, settings: Settings, notices: Notices
    ) -> None:
        self.relay, self.settings, self.notices = relay, settings, notices
        self.lock, self.logbook = threading.RLock(), Logbook(settings.out)
        self.punctuality, self.adapts_live = Punctuality(relay.stall_after), settings.adapt
        self.scope: Scope | None = None
        self.prompter: Prompter | None = None
        self.busy: str | None = None
        self.progress: Progress | None = None  # of work that can be cancelled
        self.failure: str | None = None
        self._worker: threading.Thread | None = None
        self.repertoire = Repertoire.to_prompt(model, settings.postures, settings.gestures)
        self._take_up(model, name)

    def _take_up(self, model: Predictor, name: str) -> None:
        """`base` is what calibrating and adapting start from, however often they are done."""
        self.base, self.name, self.relay.decoding = model, name, None
        self.latest: Update | None = None
        self.in_use: InUse | None = None
        self.reaching: Reaching | None = None
        self.unfit: str | None = None  # why a calibrated model cannot decode this source

    def _decode_with(self, model: Predictor) -> None:
        in_use = InUse.of(model, self.repertoire)
        self.relay.use(model, self.settings.engine, self.adapts_live and model.memory is not None)
        with self.lock:
            self.in_use, self.reaching, self.latest = in_use, None, None

    def _try_base(self) -> None:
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
    def is_prompting(self) -> bool:
        return self.prompter is not None and self.prompter.is_running

    @property
    def is_live(self) -> bool:
        """Whether the signal is that of this very moment, so that it can answer a prompt."""
        return self.relay.status == OK and self.punctuality.is_on_time

    def on_connected(self, described: Description) -> None:
        self.scope = Scope(described)
        self._try_base()

    def on_chunk(self, chunk: Chunk) -> None:
        assert self.scope is not None and self.relay.described is not None
        self.scope.add(chunk.samples)
        seconds = (chunk.lost + len(chunk.samples)) / self.relay.described.rate
        self.punctuality.hear(seconds, time.monotonic())
        with self.lock:
            if not self.is_live:
                self._interrupt()
            elif self.prompter:
                self.prompter.advance(chunk)
            if isinstance(self.relay.source, SimulatedPerson):
                self._guide(self.relay.source)

    def _guide(self, person: SimulatedPerson) -> None:
        known = self.in_use.known if self.in_use and not self.is_prompting else self.repertoire
        active = [x for x in (self.prompter, self.reaching) if x and x.is_running]
        person.motions = known.motions
        person.follow((active[0].asked or 0) if active else None, list(known.names))

    def _interrupt(self) -> None:
        for activity in (self.prompter, self.reaching):
            if activity is not None:
                activity.interrupt()

    def on_update(self, update: Update) -> None:
        with self.lock:
            self.latest = update
            if update.status == ENDED:
                self.stop_prompts()
                self.stop_test()
            elif update.prediction is None:
                self._interrupt()
            elif self.reaching and self.is_live:
                self.reaching.advance(update.prediction)

    def stop_prompts(self) -> None:
        if self.prompter:
            self.prompter.stop()

    def stop_test(self) -> None:
        if self.reaching and self.reaching.is_running:
            self.reaching = None

    def cancel(self) -> None:
        if progress := self.progress:
            progress.is_cancelled = True

    def _require_idle(self) -> None:
        if self.busy:
            raise EmgzooError(f"wait until it has finished {self.busy}")
        if self.is_prompting:
            raise EmgzooError("finish or stop the prompts first")

    def _in_background(
        self, doing: str, work: Callable[[], None], progress: Progress | None = None
    ) -> None:
        def run() -> None:
            try:
                work()
            except Cancelled:
                pass
            except Exception as error:  # the page must hear of it, whatever it is
                self.failure = str(error) if isinstance(error, EmgzooError) else repr(error)
                _log.error(self.failure, exc_info=not isinstance(error, EmgzooError))
            finally:
                self.progress = self.busy = None

        self._require_idle()
        self.busy, self.progress = doing, progress
        self._worker = threading.Thread(target=run, name="emgzoo controller", daemon=True)
        self._worker.start()

    def wait(self) -> None:
        """Until what was begun in the background is done."""
        if self._worker:
            self._worker.join()
