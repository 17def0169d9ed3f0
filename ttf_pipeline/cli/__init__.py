"""The `ttf` command. Commands import their libraries when they run, so that help is quick."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from ttf_pipeline.cli.common import tell
from ttf_pipeline.errors import UserError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)


@app.callback()
def _root() -> None:
    """Forecast the Dutch TTF gas price from what was known at the time."""


for _module in iter_modules(__path__):
    for _name, _command in getattr(import_module(f"{__name__}.{_module.name}"), "COMMANDS", {}).items():
        app.add_typer(_command, name=_name) if isinstance(_command, typer.Typer) else app.command(_name)(
            _command
        )


def main() -> None:
    try:
        app(prog_name="ttf")
    except UserError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
