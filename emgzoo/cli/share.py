"""Write a folder with a model's weights and its card, ready to upload to the Hugging Face Hub.
Nothing is sent anywhere."""

import argparse
import shlex
from pathlib import Path

from emgzoo.cli.common import MODEL_HELP
from emgzoo.cli.terminal import say
from emgzoo.errors import EmgzooError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("--out", required=True, help="the new folder")
    parser.add_argument("--license", help="for the card: the Hub's id, in any case, such as MIT")
    parser.add_argument(
        "--with-personal-data",
        action="store_true",
        help="keep a calibration's signal, and the names of people and files",
    )


def run(options: argparse.Namespace) -> None:
    from emgzoo.cli.publishing.sharing import write_folder
    from emgzoo.models.zoo import load, locate
    from emgzoo.storage.provenance import without_names

    file, folder = locate(options.model), Path(options.out).expanduser()
    model = load(file)
    if not options.with_personal_data:
        if "calibration" in model.provenance:
            raise EmgzooError(
                f"{options.model}: is calibrated, so it holds a person's data: features of their "
                "EMG with the movements that they made, their subject id, and the names of their "
                "files; with their consent, add --with-personal-data"
            )
        model.provenance = without_names(model.provenance)
    write_folder(model, file, folder, options.license)
    say(f"Saved {folder}. Add its data, its terms and its authors to the README.md there.")
    say(f"Then upload it with: hf upload OWNER/NAME {shlex.quote(str(folder.absolute()))} .")
