"""Train a recipe. Any key can be overridden after it, as in --data.root DIR --trainer.devices 4;
docs/recipes.md lists them."""

import argparse

from emgzoo.cli.terminal import say
from emgzoo.storage.files import read_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help="a YAML file, or a shipped recipe such as pretrain/fit")
    parser.add_argument("--print-config", action="store_true", help="show every setting, and stop")


def run(options: argparse.Namespace) -> None:
    from emgzoo.storage.plain_yaml import to_yaml
    from emgzoo.training.recipe import instantiate, override, read_recipe
    from emgzoo.training.recipe_keys import parse_overrides
    from emgzoo.training.run import run_recipe
    from emgzoo.training.run_folder import RESULTS, is_finished

    recipe = override(read_recipe(options.recipe), parse_overrides(options.overrides))
    if options.print_config:
        say(to_yaml(instantiate(recipe, options.recipe).resolved()))
    elif folder := run_recipe(recipe, options.recipe):
        scores = read_json(folder / RESULTS)["mean"]
        shown = ", ".join(f"{k} {v:.3f}" for k, v in scores.items() if not k.endswith("_std"))
        say(f"Test: {shown or 'nothing was scored'}")
        say(f"Results are in {folder}")
        if not is_finished(folder):
            say("The run is paused by trainer.max_time. Run it with --resume true to continue.")
