"""How far each checkpoint's whole decoder is from `predict`, on every row of real recordings.

python -m tests.benchmarks.whole_decoder DATA
"""

import sys
import tempfile
from pathlib import Path

import emgzoo
from tests.outside import differences, real_case, run_graph

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in emgzoo.list_models():
            model, test = real_case(name, Path(sys.argv[1]))
            model.export(file := Path(folder, f"{name}.onnx"), rate=test.rate)
            found = differences(run_graph(file, test.emg), model.predict(test))
            print(name, ", ".join(f"{field} {value:.1e}" for field, value in found.items()))
