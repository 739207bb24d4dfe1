"""Run an exported network with ONNX Runtime."""

from importlib.util import find_spec

import numpy as np

from emgzoo.errors import import_extra

INPUT_NAME = "windows"
EMG, STATE, NEXT_STATE = "emg", "state", "next_state"  # of a whole decoder


def onnx_is_installed() -> bool:
    return all(find_spec(module) for module in ("onnx", "onnxruntime", "onnxscript"))


class OnnxEngine:
    """The graph takes one window: fixed shapes let the runtime fold most of the bookkeeping."""

    def __init__(self, graph: bytes) -> None:
        runtime = import_extra("onnxruntime", "onnx")
        runtime.disable_telemetry_events()
        options = runtime.SessionOptions()
        # One window is too little work to share, and idle threads would spin between steps.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_reuse = False  # whose bookkeeping costs more than so small a step gains
        options.log_severity_level = 4
        self._session = runtime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        self._graph = graph
        self.names = [output.name for output in self._session.get_outputs()]

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        """The runtime's session can be neither copied nor pickled."""
        return OnnxEngine, (self._graph,)

    @property
    def metadata(self) -> dict[str, str]:
        return dict(self._session.get_modelmeta().custom_metadata_map)

    @property
    def input_shapes(self) -> dict[str, list[int]]:
        return {given.name: given.shape for given in self._session.get_inputs()}

    def run(self, inputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self._session.run(self.names, inputs), strict=True))

    def __call__(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        if len(windows) == 1:
            return self.run({INPUT_NAME: windows})
        rows = [self(window[None]) for window in windows]
        return {name: np.concatenate([row[name] for row in rows]) for name in self.names}


class BoundGraph:
    """A graph that reads and writes the same arrays at every run, which spares it all set-up.

    Change `inputs` in place, and copy what is to be kept of `outputs`.
    """

    def __init__(self, engine: OnnxEngine, inputs: dict[str, np.ndarray] | None = None) -> None:
        self._engine, self._binding = engine, engine._session.io_binding()
        self.inputs = {n: np.zeros(shape, np.float32) for n, shape in engine.input_shapes.items()}
        self.outputs = {name: array.copy() for name, array in engine.run(self.inputs).items()}
        for name, array in (inputs or {}).items():
            self.inputs[name][...] = array
        shared = import_extra("onnxruntime", "onnx").OrtValue.ortvalue_from_numpy
        for name, array in self.inputs.items():
            self._binding.bind_ortvalue_input(name, shared(array))
        for name, array in self.outputs.items():
            self._binding.bind_ortvalue_output(name, shared(array))

    def __reduce__(self) -> tuple[type, tuple[OnnxEngine, dict[str, np.ndarray]]]:
        return BoundGraph, (self._engine, self.inputs)

    def run(self) -> None:
        self._engine._session.run_with_iobinding(self._binding)
