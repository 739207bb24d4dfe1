"""Write the HDF5 cache of some recordings. A recipe does this by itself when it needs to."""

import argparse

from emgzoo.cli.common import FILES_HELP, add_read_flags, read_options
from emgzoo.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", help=FILES_HELP)
    parser.add_argument("--cache", help="by default $EMGZOO_CACHE, or ~/.cache/emgzoo")
    add_read_flags(parser)


def run(options: argparse.Namespace) -> None:
    from emgzoo.data.cache.recordings import prepare

    for file in options.files:
        for path in prepare(file, options.cache, **read_options(options)):
            say(path)
