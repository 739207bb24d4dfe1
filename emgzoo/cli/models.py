"""List the pretrained models and the architectures, or show one model's card."""

import argparse

from emgzoo.cli.terminal import print_table, say
from emgzoo.models.registry import list_architectures
from emgzoo.models.zoo import card, entries
from emgzoo.storage.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this model's card")


def run(options: argparse.Namespace) -> None:
    if options.name:
        say(card(options.name))
        return
    rows = [
        [
            name,
            ", ".join(entry["targets"]),
            entry["data"],
            f"{entry['bytes'] / 1e6:.1f}",
            entry["summary"],
        ]
        for name, entry in entries().items()
    ]
    print_table(Table(["Model", "Predicts", "Pretrained on", "MB", "What it is"], rows))
    say(f"Architectures for recipes: {', '.join(list_architectures())}")
