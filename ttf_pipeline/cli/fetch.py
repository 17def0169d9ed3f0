"""`ttf fetch`: download the public sources, or check their services."""

from typing import Annotated

import typer

from ttf_pipeline.cli.common import EXIT_FAILURE, EXIT_USER_ERROR, LakeOption, open_lake, print_err, print_out


def fetch(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SOURCE...]", help="By default those for gas, and others in the lake."),
    ] = None,
    lake: LakeOption = None,
    full: Annotated[
        bool, typer.Option("--full", help="Ask for the whole history again, to find old revisions.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Try every service, or those named, and store nothing.")
    ] = False,
) -> None:
    """Bring the public sources up to date. Exits with status 1 if a service failed."""
    from ttf_pipeline.sources.checking import check_services
    from ttf_pipeline.sources.fetching import fetch_each

    opened, named, status = open_lake(lake), sources or None, 0
    outcomes = check_services(opened.settings(), named) if check else fetch_each(opened, named, full=full)
    for outcome in outcomes:
        (print_out if outcome.ok else print_err)(str(outcome))
        if not outcome.ok:
            status = max(status, EXIT_USER_ERROR if outcome.skipped else EXIT_FAILURE)
    raise typer.Exit(status)


COMMANDS = {"fetch": fetch}
