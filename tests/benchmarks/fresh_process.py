"""Timings that need a process of their own. Prints JSON."""

import json
import sys
import time

import emgzoo


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def first_row():
    person = emgzoo.simulate(channels=12, rate=2000, kind="raw", repetitions=10)
    model = emgzoo.finetune(emgzoo.load("metakernel"), person)
    rows, seconds = timed(lambda: model.stream(2000).push(person.emg[:80]))
    assert len(rows) == 1
    return seconds


def work():
    person, seconds = emgzoo.simulate(movements=12), {}
    for name, options in (("metakernel", {}), ("fit", {"steps": 100})):
        base = emgzoo.load(name)
        emgzoo.finetune(base, person[:2000], **dict.fromkeys(options, 1))  # loads what it needs
        model, seconds[f"finetune {name}"] = timed(lambda: emgzoo.finetune(base, person, **options))  # noqa: B023
        _, seconds[f"predict {name}"] = timed(lambda: model.predict(person))  # noqa: B023
    return seconds


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
