"""What every command shares. Importing this is quick, so that `ttf --help` is."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake

LakeOption = Annotated[
    str | None,
    typer.Option("--lake", metavar="DIR", help="The lake: by default TTF_LAKE, else ./data_lake."),
]


def open_lake(address: str | None) -> "Lake":
    from ttf_pipeline.lake.lake import SETTINGS_KEY, Lake

    lake = Lake(address)
    # A new lake's file holds a comment, so an empty one has most likely lost its content.
    if lake.store.read(SETTINGS_KEY) == b"":
        tell(f"Warning: {lake.store.locate(SETTINGS_KEY)} is empty, so every setting has its default.")
    if lake.simulated:
        tell("SIMULATED DATA: this lake holds a simulated market, not real prices.")
    return lake


def say(text: str = "") -> None:
    """A result, on standard output."""
    print(printable(text))


def tell(text: str) -> None:
    """A remark or a warning, on standard error, so that piped results stay clean."""
    print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
