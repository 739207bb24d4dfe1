"""Who was left out of pretraining in the two Ninapro databases that have been measured."""

from pathlib import Path

# The subjects, the repetitions to calibrate on in their order, and those to test on.
LEFT_OUT = {
    "ninapro-db1": ((4, 10, 16, 22), (1, 3, 4, 6, 8, 9, 10), (2, 5, 7)),
    "ninapro-db5": ((1, 4, 5, 8), (1, 3, 4, 6), (2, 5)),
}


def files_of(data, database):
    return [next(Path(data, database).glob(f"S{n}_*E1*.mat")) for n in LEFT_OUT[database][0]]
