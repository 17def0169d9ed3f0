"""The commands that compute: `run`, `demo` and `study`."""

import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, print_err
from ttf_pipeline.cli.launch import bring_up_to_date, fail, launch
from ttf_pipeline.cli.warm_up import warming_up
from ttf_pipeline.errors import InputError, UserError, unknown_name

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.lake.stamps import StatusRow


def run(
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use nothing known after this day.")
    ] = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="These models, and naive.")] = None,
    regimes: Annotated[
        str | None, typer.Option(metavar="A,B", help="Forecast and score these regimes.")
    ] = None,
    select: Annotated[str | None, typer.Option(metavar="TABLE", help="One table, and what it needs.")] = None,
    lake: LakeOption = None,
) -> None:
    """Build the tables, and print the next forecast.

    \b
    Examples:
      ttf run
      ttf run --until 2023-03-21 --models vmd_ica_gru --regimes low_1,high
      ttf run --select ttf_month_ahead
    """
    _run(open_lake(lake), until, _split_names(models), _split_names(regimes), _split_names(select))


def demo(
    lake: Annotated[
        str, typer.Option("--lake", metavar="DIR", help="A lake for the demo alone.")
    ] = "demo_lake",
    models: Annotated[str | None, typer.Option(metavar="A,B", help="These models, and naive.")] = None,
) -> None:
    """Run everything on a simulated market, in a lake of its own."""
    with nullcontext() if models else warming_up():
        _run_demo(lake, _split_names(models))
    print_err(f"Look further with `ttf report --open --lake {lake}` or `ttf dev --lake {lake}`.")


def _run_demo(address: str, models: list[str] | None) -> None:
    from ttf_pipeline.assets.options import LaunchpadConfig, RunOptions
    from ttf_pipeline.lake.lake import SETTINGS_KEY, Lake
    from ttf_pipeline.market.calendar import add_trading_days
    from ttf_pipeline.sources.ingest import add_files
    from ttf_pipeline.sources.simulated import DESK_LIMITS, LAST_DAY, write_simulated_market

    is_new = not Lake(address).exists
    Lake(address).create(simulated=True)
    lake = open_lake(address)
    if is_new and not lake.settings().limits:
        lake.store.write(SETTINGS_KEY, (lake.store.read(SETTINGS_KEY) or b"") + DESK_LIMITS.encode())
    with tempfile.TemporaryDirectory() as folder:
        for source, file in write_simulated_market(Path(folder), desk=True).items():
            add_files(lake, source, [file], simulated=True)
    if is_new:
        # A forecast issued on the day before gives the report a track record.
        day_before = LaunchpadConfig(until=str(add_trading_days(LAST_DAY, -1)), models=models or [])
        _exit_on_failures(lake, bring_up_to_date(RunOptions.from_config(lake, day_before), ["ledger"]))
    _run(lake, None, models, None, None)


def study(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="thesis, tuning, probabilistic, wavelet or power.")
    ],
    lake: LakeOption = None,
) -> None:
    """Rerun a published experiment on your data.

    It writes the table study_NAME, and resumes after an interruption.
    """
    from ttf_pipeline.assets.options import RunOptions
    from ttf_pipeline.cli.show import print_table, write_report
    from ttf_pipeline.studies.runner import load_study

    chosen, opened = load_study(name), open_lake(lake)
    _require_data(opened)
    _exit_on_failures(opened, bring_up_to_date(RunOptions(opened), chosen.inputs))
    _drop_damaged_tasks(opened, name)
    launch(opened, f"study_{name}")
    write_report(opened)
    print_table(opened, chosen.outputs[0])


def _drop_damaged_tasks(lake: "Lake", study: str) -> None:
    """Delete a study's unreadable results, as a task counts as done once its file is there."""
    for key in lake.store.keys(f"out/studies/{study}"):
        try:
            lake.read_frame(key)
        except InputError:
            lake.store.delete(key)


def _run(
    lake: "Lake",
    until: str | None,
    models: list[str] | None,
    regimes: list[str] | None,
    select: list[str] | None,
) -> None:
    from ttf_pipeline.assets.options import LaunchpadConfig, RunOptions
    from ttf_pipeline.cli.summary import print_selected, print_summary

    # The launchpad takes an empty day as none, but an empty --until must be refused.
    config = LaunchpadConfig(
        until=" " if until == "" else until or "", models=models or [], scored_regimes=regimes or []
    )
    options = RunOptions.from_config(lake, config)
    _validate_selection(select or [])
    _require_data(lake)
    failures = bring_up_to_date(options, select)
    if select:
        print_selected(lake, select)
    elif not print_summary(lake, options.today, {failure.series for failure in failures}) and not failures:
        raise UserError(_why_no_forecast(lake))
    _exit_on_failures(lake, failures)


def _why_no_forecast(lake: "Lake") -> str:
    from ttf_pipeline.cli.show import empty_reasons
    from ttf_pipeline.lake.raw import raw_files

    has_only_storage = {file.source for file in raw_files(lake)} == {"storage"}
    reasons = lake.skip_reasons("storage_outlook" if has_only_storage else "ttf_bars")
    return " ".join(reasons or empty_reasons(lake, "next_forecast"))


def _exit_on_failures(lake: "Lake", failures: Sequence["StatusRow"]) -> None:
    if failures:
        fail(lake, [failure.text for failure in failures], all(failure.user_error for failure in failures))


def _split_names(listed: str | None) -> list[str] | None:
    return [name.strip() for name in (listed or "").split(",") if name.strip()] or None


def _validate_selection(names: list[str]) -> None:
    from ttf_pipeline.assets.graph import SPECS

    for name in names:
        if name.startswith("study_"):
            raise UserError(f"A study's tables come from `ttf study {name.split('_')[1]}`.")
        if name not in SPECS:
            raise unknown_name("table", name, SPECS)


def _require_data(lake: "Lake") -> None:
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.sources.inbox import waiting_files
    from ttf_pipeline.targets.month_ahead import NO_PRICES

    if not lake.exists and not raw_files(lake) and not waiting_files(lake):
        print_err(f"The lake {lake.address} is empty.")
        raise UserError(NO_PRICES)


COMMANDS = {"demo": demo, "run": run, "study": study}
