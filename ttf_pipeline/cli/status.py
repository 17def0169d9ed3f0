"""The commands that describe a lake: `status`, `settings` and `models`."""

from textwrap import fill
from typing import Annotated

import typer

from ttf_pipeline.cli.common import PIPED_WIDTH, LakeOption, open_lake, print_out, wrap

_SECRETS = (("daily", "webhook_url"), ("cluster", "broker_url"), ("cluster", "postgres_url"))


def status(
    lake: LakeOption = None,
    unfolded: Annotated[bool, typer.Option("--all", help="Also list the older notes.")] = False,
) -> None:
    """Say how fresh each input is, what went wrong, and what to do next."""
    from ttf_pipeline.cli.lake_status import print_status

    print_status(open_lake(lake), unfolded)


def settings(lake: LakeOption = None) -> None:
    """Print the settings in force, defaults included."""
    import tomlkit

    from ttf_pipeline.lake.lake import SETTINGS_KEY

    opened = open_lake(lake)
    values = opened.settings().model_dump(exclude_none=True)
    for section, name in _SECRETS:
        if name in values[section]:
            values[section][name] = "(set; not shown)"
    values["regimes"] = list(values["regimes"])
    print_out(f"# To change one, copy it to {opened.store.locate(SETTINGS_KEY)}\n{tomlkit.dumps(values)}")


def models() -> None:
    """List the names that `ttf run --models` takes."""
    from ttf_pipeline.models.families import families
    from ttf_pipeline.targets.month_ahead import TTF

    print_out(wrap(f"Run by default: {', '.join(TTF.models)}") + "\n")
    print_out("On request:")
    for line, names in families().items():
        listed = fill(", ".join(names), PIPED_WIDTH, initial_indent="  ", subsequent_indent="  ")
        print_out(f"\n{wrap(line)}\n{listed}")


COMMANDS = {"status": status, "settings": settings, "models": models}
