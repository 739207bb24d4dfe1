"""What a model and an ONNX export have in common."""

from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.inference.stream import Stream
from emgzoo.recording import Prediction
from emgzoo.storage.provenance import Provenance

if TYPE_CHECKING:  # an export runs without what this imports
    from emgzoo.adaptation.memory import Memory


@runtime_checkable
class Predictor(Protocol):
    front_end: FrontEnd
    provenance: Provenance
    memory: "Memory | None"

    @property
    def pipeline(self) -> Pipeline | None: ...
    @property
    def target_names(self) -> tuple[str, ...]: ...
    @property
    def is_calibrated(self) -> bool: ...
    @property
    def has_confidence(self) -> bool: ...
    def fitted_pipeline(self) -> Pipeline: ...
    def predict(
        self, emg: Any, rate: float | None = None, *, kind: str | None = None
    ) -> Prediction: ...
    def stream(self, rate: float, engine: str | None = None, *, adapt: bool = False) -> Stream: ...
    def with_smoothing(self, **settings: Any) -> Self: ...
