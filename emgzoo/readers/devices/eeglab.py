"""EEGLAB's .set, a MATLAB file with its signal inside or in an .fdt beside it. Through MNE."""

import re

from emgzoo.readers.containers.mat import open_mat, read_variables
from emgzoo.readers.reader import Entry, Sheet
from emgzoo.readers.through_mne import mne_reader, read_files

_VARIABLE = re.compile(r"(EEG\.)?(data|times)(:.*)?", re.IGNORECASE)


def _signal_file(entry: Entry) -> Entry | None:
    return entry.beside(f"{entry.place.stem}.fdt")


def _accepts(entry: Entry) -> bool:
    """Not where the user names its variables, as those of any MATLAB file."""
    if entry.is_open and entry.read(6) != b"MATLAB":
        return False
    chosen = (*(entry.options.emg or ()), *(entry.options.time or ()))
    is_plain = any(map(_VARIABLE.fullmatch, chosen))
    return bool(not is_plain or entry.options.format or _signal_file(entry))


def read(entry: Entry) -> Sheet:
    with open_mat(entry) as mat:
        if not {"EEG", "ALLEEG", "nbchan"} & set(mat.names):
            return read_variables(mat)
        mat.check_size(mat.names)
    files = {"record.set": entry}
    if signal := _signal_file(entry):
        files["record.fdt"] = signal
    refusals = {
        "Could not find the .fdt": f"needs the file '{entry.place.stem}.fdt'; put it beside it",
        "number of trials": "is cut into epochs; give the continuous recording, or give "
        "mne.read_epochs_eeglab(path).get_data() to emgzoo.sklearn.EmgClassifier",
        "ALLEEG": "holds several datasets; save each one alone",
    }
    return read_files(entry, files, ["EEGLAB, through MNE"], refusals, in_microvolts=True)


READER = mne_reader((".set",), read, lambda entry: [_signal_file(entry)], _accepts)
