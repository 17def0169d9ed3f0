"""The `ttf` command. Commands import their libraries when they run, so that help is quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from ttf_pipeline._progress import reporting_to
from ttf_pipeline.cli import export, fetch, files, helps, regimes, risk, run, serve, show, status
from ttf_pipeline.cli.common import EXIT_USER_ERROR, print_err
from ttf_pipeline.cli.progress import ProgressLines
from ttf_pipeline.cli.storage_faults import exception_chain_text, storage_fault
from ttf_pipeline.errors import UserError
from ttf_pipeline.plugins import make_paths_absolute

_GC_THRESHOLD = 50_000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("ttf_pipeline"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Forecast the Dutch TTF gas price from what was known at the time.

    \b
    Examples:
      ttf demo                      everything, on a simulated market
      ttf fetch && ttf run          a real forecast from public sources
      ttf add ttf prices.csv        use your own prices
      ttf show benchmarks           which models beat "no change"
      ttf report --open             the morning report
    """


for _module in (run, helps, risk, files, fetch, show, export, status, regimes, serve):
    for _name, _command in _module.COMMANDS.items():
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name)
        else:
            app.command(_name)(_command)


def main() -> None:
    # Our matrices are small: more threads only spin, and badly so on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    make_paths_absolute()
    # Importing Dagster makes a million objects that stay; collecting often would only scan them again.
    gc.set_threshold(_GC_THRESHOLD)
    # Likewise on the way out, where a last collection would take over a second.
    atexit.register(gc.freeze)
    # A file's own words, such as a euro sign, must not crash a terminal that cannot show them.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Any command may have to read the lake's files again, after an upgrade.
        with reporting_to(ProgressLines()):
            app(prog_name="ttf")
    except UserError as error:
        print_err(f"Error: {error}")
        sys.exit(EXIT_USER_ERROR)
    except BrokenPipeError:
        # A reader such as `head` has left. Without this, Python's last flush would raise again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if (fault := storage_fault(exception_chain_text(error))) is None:
            raise
        print_err(f"Error: {fault}")
        sys.exit(EXIT_USER_ERROR)
