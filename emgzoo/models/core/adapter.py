"""What an adapting stream asks of a model, in its second thread."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from emgzoo.adaptation.change import with_channels_back
from emgzoo.adaptation.memory import Memory
from emgzoo.inference.adapting import State
from emgzoo.inference.export import prompt_engine
from emgzoo.inference.stream import Engine
from emgzoo.inference.threads import sparing_threads
from emgzoo.inference.torch_settings import usual_torch_settings

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder


class Adapter:
    """`engine` runs the calibrated model, and `name` is the engine that the user asked for."""

    def __init__(self, calibrated: "Decoder", engine: Engine, name: str | None) -> None:
        self._calibrated, self._engine, self._name = calibrated, engine, name

    @sparing_threads(1)
    @usual_torch_settings()
    def adapted(self, frames: np.ndarray) -> State:
        pipeline = self._calibrated.fitted_pipeline()
        model = self._calibrated.adapted(Memory.unlabelled(frames, pipeline))
        summary = model.provenance["adaptation"]
        coverage = summary["coverage"] if summary["usable"] else 0.0
        return State(model, self._engine_for(model), coverage)

    @sparing_threads(1)
    @usual_torch_settings()
    def revived(self, state: State, back: np.ndarray) -> State:
        """The same adaptation, using these channels again."""
        assert isinstance(state.model, type(self._calibrated))
        model = state.model.duplicate()
        pipeline = model.fitted_pipeline()
        assert pipeline.repair is not None
        repair = replace(pipeline.repair, off=pipeline.repair.off * ~back)
        model.pipeline = replace(pipeline, repair=repair)
        model.on_channels_changed()
        model.provenance["adaptation"] = with_channels_back(model.provenance["adaptation"], back)
        return State(model, self._engine_for(model), state.coverage)

    def _engine_for(self, model: "Decoder") -> Engine:
        """A dead channel changes a kernel's solution, and what a network finds familiar."""
        before, now = self._calibrated.fitted_pipeline(), model.fitted_pipeline()
        if model.adapts_weights or before.channels_off.any() or now.channels_off.any():
            return prompt_engine(model._network(), now, self._name)
        return self._engine
