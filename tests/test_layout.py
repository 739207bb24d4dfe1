"""Imports point only down the layers, and the light paths stay light."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

LAYERS = [
    *("__main__", "fit", "cli", "testing", "sklearn", "live", "evaluation", "reports", "hand"),
    *("calibration", "training", "models", "export", "inference", "adaptation", "data", "postures"),
    *("readers", "metrics", "dsp", "recording", "plots", "storage"),
]
# These open members of archives, binary entries or live sources.
NOT_TEXT_FILES = {
    *("entry.open()", "self.open()", "super().open()", "self.source.open()", "archive.open(name)"),
    *("host.open(entry)", "self._opened.open(self.members[member])"),
}


def layer(module):
    if module == "emgzoo":
        return -1
    name = module.split(".")[1]
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


@cache
def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def import_graph(for_types=True):
    """The modules that each imports, within functions too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "emgzoo").rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, file in files.items():
        body = [node for node in parsed(file).body if for_types or not isinstance(node, ast.If)]
        for node in ast.walk(ast.Module(body, [])):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in files else node.module for name in names}
    return {module: others & files.keys() for module, others in graph.items()}


def test_imports_point_down():
    pairs = [(own, other) for own, others in import_graph().items() for other in others]
    assert len(pairs) > 300
    assert not [(own, other) for own, other in pairs if layer(other) < layer(own)]


def test_no_files_import_each_other_in_a_circle():
    assert list(TopologicalSorter(import_graph(for_types=False)).static_order())


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        ("import emgzoo; emgzoo.list_models(); emgzoo.list_architectures()", "numpy"),
        ("import emgzoo.adaptation.find, emgzoo.adaptation.population", "torch"),
        ("import emgzoo.inference.exported, emgzoo.inference.predictor", "h5py"),
        ("from emgzoo.cli.main import main; main([]); main(['models'])", "numpy"),
        ("from emgzoo.cli.main import main; assert not main(['inspect', 'fit', FILE])", "torch"),
        ("from emgzoo.cli.main import main; assert not main(['prepare', FILE])", "torch"),
    ],
)
def test_light_paths(program, absent, db1):
    whole = f"import sys; FILE = sys.argv[1]; {program}; assert '{absent}' not in sys.modules"
    subprocess.run([sys.executable, "-c", whole, db1 / "S1_A1_E1.mat"], check=True)


def relies_on_the_locale(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    given = {keyword.arg for keyword in call.keywords}
    if name in ("read_text", "write_text"):
        return isinstance(call.func, ast.Attribute) and "encoding" not in given
    if name != "open" or ast.unparse(call.func) in ("webbrowser.open", "tarfile.open", "os.open"):
        return False
    modes = [a.value for a in call.args if isinstance(a, ast.Constant) and isinstance(a.value, str)]
    return "encoding" not in given and not any("b" in mode for mode in modes)


def test_no_text_file_is_opened_without_naming_its_encoding():
    assert relies_on_the_locale(ast.parse("path.open('w')").body[0].value)
    found = [
        ast.unparse(node)
        for file in (ROOT / "emgzoo").rglob("*.py")
        for node in ast.walk(parsed(file))
        if isinstance(node, ast.Call) and relies_on_the_locale(node)
    ]
    assert set(found) <= NOT_TEXT_FILES
