"""Each public name says what it takes and gives, and its example runs."""

import doctest
import inspect

import pytest
import torch

import emgzoo
from emgzoo import data, metrics, models, sklearn, testing
from emgzoo.inference.stream import Stream
from emgzoo.models.registry import architecture_class, built_in
from emgzoo.readers import force
from emgzoo.reports.explanation import Explanation
from emgzoo.reports.report import Report

MODULES = (emgzoo, data, metrics, models, sklearn, testing)
METHODS = {
    models.AngleDecoder: "predict embeddings stream save export with_smoothing fit_front_end",
    emgzoo.Recording: "select save to_dataframe plot",
    emgzoo.Prediction: "on_clock_of to_dataframe plot",
    Explanation: "plot",
    Report: "scores to_dataframe save",
    Stream: "push skip",
}
PUBLIC = [
    *(thing for m in MODULES for name in m.__all__ if callable(thing := getattr(m, name))),
    *(getattr(owner, name) for owner, names in METHODS.items() for name in names.split()),
    force.scale_by_mvc,
    force.torque_to_force,
]
WITHOUT_EXAMPLES = [emgzoo.EmgzooError, emgzoo.EmgzooWarning, *map(architecture_class, built_in())]
PUBLIC = [thing for thing in PUBLIC if thing not in WITHOUT_EXAMPLES]


@pytest.fixture(scope="module")
def given():
    """What docs/api.md says that the examples may take for granted."""
    person = emgzoo.simulate()
    mine = emgzoo.finetune(emgzoo.load("metakernel"), person.select(repetitions=[1]))
    trial = person.select(repetitions=[2])[0]
    return {"emgzoo": emgzoo, "torch": torch, "person": person, "mine": mine, "trial": trial}


@pytest.mark.walkthrough
@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__qualname__)
def test_a_public_docstring(thing, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(models.registry, "_registered", dict(models.registry._registered))
    text = inspect.getdoc(thing)
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        assert all(f"    {name}: " in text for name in signature.parameters if name != "self")
        assert ("Returns:" in text) == (signature.return_annotation is not None)
    example = doctest.DocTestParser().get_doctest(text, given | {"__name__": "x"}, "", None, 0)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert example.examples and not failed
