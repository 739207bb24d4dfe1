"""Pairs of gestures, learnt from the single ones with `combine`, or from recordings of them.

python -m tests.benchmarks.pairs MODEL FOLDER [flags for reading]

Each file is one held gesture. In each session, repetitions 1 and 2 calibrate, and the others test.
"""

import argparse

import numpy as np

import emgzoo
from emgzoo.cli.common import add_read_flags, read_files
from emgzoo.evaluation.holdout import by_session
from emgzoo.recording import by_subject


def word_of(hold):
    return hold.gesture_names[hold.gesture.max()]


def accuracy(model, holds):
    """Of the predictions whose span is full. A row that the guard holds is wrong."""
    outs = ((model.predict(hold), word_of(hold)) for hold in holds)
    return np.mean(
        [o.gesture_names.get(g) == word for o, word in outs for g in o.gesture[o.time > 0.24]]
    )


def scores(pretrained, session):
    shown = [hold for hold in session if hold.repetition.max() <= 2]
    singles = [hold for hold in shown if "+" not in word_of(hold)]
    pairs = sorted({word_of(hold) for hold in shown if hold not in singles})
    tested = [hold for hold in session if hold not in shown]
    sides = [[hold for hold in tested if ("+" in word_of(hold)) == pair] for pair in (False, True)]
    models = [emgzoo.finetune(pretrained, singles, combine=each) for each in (None, pairs)]
    return [
        [accuracy(m, side) for side in sides] for m in (*models, emgzoo.finetune(pretrained, shown))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("folder")
    add_read_flags(parser)
    options = parser.parse_args()
    people, pretrained = (
        by_subject(read_files([options.folder], options)),
        emgzoo.load(options.model),
    )
    rows = [
        scores(pretrained, each) for own in people.values() for each in by_session(own).values()
    ]
    print("Accuracy on singles and on pairs, from singles, with combine, and from all:")
    print(np.mean(rows, axis=0).round(3))
