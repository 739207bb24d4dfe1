"""Which reader a file needs, and the steps that follow every reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.readers.columns.assembly import assemble
from emgzoo.readers.columns.picking import select
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.columns.variables import sheet_from_variables
from emgzoo.readers.containers import edf, numpy, wfdb
from emgzoo.readers.containers.mat.file import open_mat
from emgzoo.readers.containers.text.headings import named_sheet
from emgzoo.readers.containers.text.table import read_table
from emgzoo.readers.datasets import capgmyo, contraction_intensity, flexemg, hyser, ninapro
from emgzoo.readers.devices import delsys, noraxon, openbci, otb
from emgzoo.readers.entries import Entry, Identity
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.recording import ARRAYS, Recording

# Each has identify(entry, options) and load(entry, options).
_DATASETS = {
    "ninapro": ninapro,
    "contraction-intensity": contraction_intensity,
    "flexemg": flexemg,
    "capgmyo": capgmyo,
    "hyser": hyser,
}
# Each has recognises(table) and read(table, options).
_DEVICES = {"openbci": openbci, "delsys": delsys, "noraxon": noraxon}
_BINARY = {"edf": edf.read, "wfdb": wfdb.read, "numpy": numpy.read}

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".asc")
# The formats that an extension alone decides come first.
SUFFIXES = {
    "text": _TEXT,
    "mat": (".mat",),
    "edf": (".edf", ".bdf"),
    "wfdb": (".hea",),
    "numpy": (".npy", ".npz"),
    **dict.fromkeys((*_DEVICES, "contraction-intensity"), _TEXT),
    **dict.fromkeys(("ninapro", "flexemg", "capgmyo", "otb"), (".mat",)),
    "hyser": (".hea",),
}
_SIGNATURES = {b"MATLAB": "mat", b"\x93NUMPY": "numpy", b"0       ": "edf", b"\xffBIOSEMI": "edf"}
_UNSUPPORTED = {
    (".xlsx", ".xls", ".ods"): "save it as CSV",
    (".hpf", ".shpf", ".otb", ".otb+", ".otb4", ".c3d", ".acq"): "export it as CSV, .mat or EDF",
    (".gz", ".bz2", ".xz", ".7z", ".rar"): "unpack it",
}
_COLUMN_OPTIONS = (*ARRAYS[1:], "time", "targets", "offset")


def format_by_suffix(suffix: str) -> str | None:
    return next((name for name, suffixes in SUFFIXES.items() if suffix in suffixes), None)


def format_by_content(entry: Entry) -> str:
    """For a file that the user named, whose extension may be anything."""
    head = entry.read(256)
    for signature, name in _SIGNATURES.items():
        # Text can begin with the same letters, but does not go on without a line end.
        if head.startswith(signature) and (name == "numpy" or b"\n" not in head[:116]):
            return name
    for suffixes, remedy in _UNSUPPORTED.items():
        if entry.suffix in suffixes:
            raise EmgzooError(f"{entry.name}: {entry.suffix} files are not read; {remedy}")
    return format_by_suffix(entry.suffix) or "text"


def recognise(entry: Entry, options: ReadOptions) -> tuple[str, Identity] | None:
    """The dataset whose naming scheme the file follows."""
    for name, dataset in _DATASETS.items():
        if options.format in (None, name) and (found := dataset.identify(entry, options)):
            return name, found
    return None


def _column_option(options: ReadOptions) -> str | None:
    return next((name for name in _COLUMN_OPTIONS if getattr(options, name) is not None), None)


def _read_text(entry: Entry, options: ReadOptions) -> Sheet:
    table = read_table(entry, options)
    for name, device in _DEVICES.items():
        if options.format == name or (options.format is None and device.recognises(table)):
            return device.read(table, options)
    return named_sheet(table, options)


def _read_mat(entry: Entry, options: ReadOptions) -> Sheet | Recording:
    with open_mat(entry) as mat:
        inferring = options.format is None
        if inferring and not _column_option(options) and ninapro.has_layout(mat, options):
            return ninapro.from_mat(mat, entry, options)
        if options.format == "otb" or (inferring and otb.has_layout(mat)):
            return otb.read(mat)
        return sheet_from_variables(mat.load(mat.names), entry.name, ["MATLAB file"])


def _read(entry: Entry, name: str, options: ReadOptions) -> Sheet | Recording:
    if name in _DATASETS:
        if option := _column_option(options):
            raise EmgzooError(
                f"{entry.name}: {name} files bring their own targets; drop {flag(option)}, or "
                f"give --format {format_by_suffix(entry.suffix)} to choose the columns yourself"
            )
        return _DATASETS[name].load(entry, options)
    if name in _BINARY:
        return _BINARY[name](entry, options)
    return (_read_mat if name in ("mat", "otb") else _read_text)(entry, options)


def _read_targets(options: ReadOptions) -> Sheet | None:
    if options.targets is None:
        return None
    path = Path(options.targets)
    entry = Entry(path, path.name)
    sheet = _read(entry, format_by_content(entry), replace(options, format=None))
    assert isinstance(sheet, Sheet)  # with targets given, nothing is taken for a dataset
    return sheet


def _pick_channels(recording: Recording, options: ReadOptions) -> dict[str, Any]:
    if options.emg is None:
        return {}
    names = recording.channel_names or tuple(f"emg:{i}" for i in range(recording.channels))
    chosen = select(options.emg, [(name, "emg") for name in names], "emg", recording.source)
    return {
        "emg": recording.emg[:, chosen],
        "channel_names": recording.channel_names and tuple(names[i] for i in chosen),
        "grid": recording.grid if chosen == list(range(recording.channels)) else None,
    }


def load(entry: Entry, name: str, options: ReadOptions) -> list[Recording]:
    found = _read(entry, name, options)
    if isinstance(found, Recording):
        recording, changes = found, _pick_channels(found, options)
    elif options.joints is not None:
        raise EmgzooError(
            f"{entry.name}: joints picks Ninapro's glove sensors; here, give {flag('angles')}"
        )
    else:
        recording, changes = assemble(found, _read_targets(options), options), {}
    for option in ("kind", "subject", "session", "grid"):
        if getattr(options, option) is not None:
            changes[option] = getattr(options, option)
    recording = replace(recording, **changes) if changes else recording
    recording.source = Path(entry.path.name, entry.member or "").as_posix()
    return [recording]
