"""The options and output that every command shares. It imports little, so that `ttf --help` is quick."""

import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake

EXIT_FAILURE, EXIT_USER_ERROR, EXIT_INTERRUPTED = 1, 2, 130
PIPED_WIDTH, _MAX_TEXT_WIDTH = 80, 100

LakeOption = Annotated[
    str | None, typer.Option("--lake", metavar="DIR", help="The lake: by default TTF_LAKE, else ./data_lake.")
]
WhereOption = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only such rows; repeatable.")
]


def open_lake(address: str | None) -> "Lake":
    from ttf_pipeline.lake.lake import SETTINGS_KEY, Lake

    lake = Lake(address)
    # A new lake's file holds a comment, so an empty one has most likely lost its content.
    if lake.store.read(SETTINGS_KEY) == b"":
        print_err(f"Warning: {lake.store.locate(SETTINGS_KEY)} is empty, so every setting has its default.")
    if lake.simulated:
        print_err("SIMULATED DATA: this lake holds a simulated market, not real prices.")
    return lake


def print_out(text: str = "") -> None:
    print(escape_unprintable(text))


def print_err(text: str) -> None:
    """Print a remark or a warning on standard error, so that piped results stay clean."""
    print(escape_unprintable(text), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        print_err(wrap(f"Warning: {warning}"))


def escape_unprintable(text: str) -> str:
    """Escape control characters, so that users' text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def terminal_width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else PIPED_WIDTH


def wrap(text: str) -> str:
    width = min(terminal_width(), _MAX_TEXT_WIDTH)
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
