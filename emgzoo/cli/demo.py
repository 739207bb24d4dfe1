"""Calibrate pretrained models on one repetition of a simulated person, and score them before and
after. It needs no data and writes no files."""

import argparse
from dataclasses import replace

from emgzoo.cli.terminal import print_table, say
from emgzoo.storage.tables import Table

_MODELS = ("metakernel", "sbert-ohem")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", help=f"by default {' and '.join(_MODELS)}")


def run(options: argparse.Namespace) -> None:
    from emgzoo.data.simulator import simulate
    from emgzoo.evaluation.holdout import hold_out
    from emgzoo.evaluation.methods import FINE_TUNED, Fitted, fit
    from emgzoo.models.zoo import load

    person = simulate(movements=12)
    holdout, rows = hold_out([person], repetitions=[1]), []
    say(f"A simulated person: {person.channels} channels, 12 movements. {holdout.describe()}")
    angles_alone = [replace(recording, gesture=None) for recording in holdout.calibration()]
    for name in options.models or _MODELS:
        model = load(name)
        usable = model.can_decode and "angles" in model.outputs
        # The weights give glove counts and not degrees, but r is the same in any unit.
        unitless = [replace(recording, angle_unit=None) for recording in holdout.test]
        before = Fitted(name, model).score(unitless).scores["r"] if usable else "needs calibration"
        after = fit(FINE_TUNED, model, angles_alone, progress=None).score(holdout.test)
        rows.append([name, before, after.scores.get("r"), f"{after.fit_seconds:.1f}"])
    print_table(Table(["Model", "r before", "r after", "Calibration (s)"], rows))
    say(
        "r is the mean over ten joints. Simulated signal is easy: docs/results.md has real figures."
    )
