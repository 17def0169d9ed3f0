"""The commands that describe a lake: `status`, `settings` and `models`."""

from datetime import date
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, say

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.lake.table import Tables
    from ttf_pipeline.sources.freshness import Freshness

_REMEDIES = {
    True: "Mend the data or the setting, or take the file back with `ttf remove`; then run `ttf run`.",
    False: "`ttf dev` shows the full log. If one model is the cause, run the others with `--models`.",
}


def status(
    lake: LakeOption = None,
    unfolded: Annotated[bool, typer.Option("--all", help="Also list the older notes.")] = False,
) -> None:
    """Say how fresh each input is, what went wrong, and what to do next."""
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table, wrapped
    from ttf_pipeline.curve.limits import breach_sentences
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.lake.stamps import StatusRow, status_rows
    from ttf_pipeline.report.notices import notices
    from ttf_pipeline.sources.clean import holes, screened_table
    from ttf_pipeline.sources.freshness import all_freshness
    from ttf_pipeline.sources.guard.warnings import guard_warnings
    from ttf_pipeline.sources.registry import all_sources

    opened, today = open_lake(lake), date.today()
    inputs = all_freshness(raw_files(opened), today, opened.simulated)
    rows = [
        (i.source, i.last_day, (today - i.last_day).days, "stale" if i.stale else "fresh")
        if i.last_day and not opened.simulated
        else (i.source, i.last_day, None, "simulated" if i.last_day else "not added")
        for i in inputs
    ]
    schema = pl.Schema({"source": pl.String, "last_day": pl.Date, "days_old": pl.Int64, "state": pl.String})
    say(f"Lake: {opened.address}\n\n{text_table(pl.DataFrame(rows, schema, orient='row'))}\n")
    breaches = breach_sentences(opened.read_if_intact("risk_limits"))
    for breach in breaches:
        say(wrapped(f"!! {breach}") + "\n")
    tables = {name: screened_table(opened, name) for s in all_sources().values() for name in s.tables}
    # The holes and the guard's findings are of the files as they are now, not as the last run found them.
    warnings = [(name, text) for name, table in tables.items() for text in guard_warnings(table.suspects)]
    for own in (all_sources()[state.source].tables for state in inputs if state.last_day):
        days = pl.concat(tables[name].rows.select("date") for name in own)
        warnings += [(own[0], f"It has a hole from {first} to {last}.") for first, last in holes(days)[-3:]]
    last_run = status_rows(opened)
    damage = _damage(opened)
    still_true = (row for row in last_run if row.table not in tables and row.text not in damage)
    current = (StatusRow(table, "warning", text) for table, text in warnings)
    for line in notices((*current, *still_true), inputs[0].last_day, said=breaches).lines(unfolded):
        say(wrapped(line) + "\n")
    overdue = _print_forecasts(opened, None if opened.simulated else today)
    failures = {row.text: _REMEDIES[row.user_error] for row in last_run if row.failed}
    steps = [*damage, *(f"The last run failed: {text} {remedy}" for text, remedy in failures.items())]
    steps += ["A limit is breached. `ttf risk` shows which positions cause the risk."] * bool(breaches)
    steps += _next_steps(opened, inputs, {name: t.rows for name, t in tables.items()})
    say("What to do next:")
    otherwise = "Add newer prices, and run `ttf run`." if overdue else "Nothing: the forecast is up to date."
    for step in steps or [otherwise]:
        say(wrapped(f"- {step}"))


def _damage(lake: "Lake") -> list[str]:
    """Each damaged file, with its remedy."""
    from ttf_pipeline.forecasting.ledger import damaged_entries
    from ttf_pipeline.lake import raw

    originals = {file.key: file for file in raw.raw_files(lake)}.values()
    lost = [raw.lost_original(lake, file) for file in originals if not raw.is_intact(lake, file)]
    return [*(f"{error}." for error in (*lost, *lake._damaged_tables())), *damaged_entries(lake)]


def _print_forecasts(lake: "Lake", today: date | None) -> bool:
    """Returns whether one is out of date."""
    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.report import wording
    from ttf_pipeline.targets.registry import is_power

    coming = lake.read_if_intact("next_forecast").filter(~is_power())
    power = lake.read_if_intact("power_next_forecast")
    sentences = [wording.forecast_sentence(steps, today) for steps in wording.recommended(coming)]
    of_power = (wording.power_sentence(rows, today) for rows in (power, power.filter(model="after_exaa")))
    for sentence in filter(None, (*sentences, *of_power)):
        say(wrapped(sentence) + "\n")
    return any(wording.overdue_sentences(frame, today) for frame in (coming, power))


def _next_steps(lake: "Lake", inputs: list["Freshness"], tables: "Tables") -> list[str]:
    from ttf_pipeline.lake.running import killed_runs
    from ttf_pipeline.sources.inbox import refused_files, waiting_files
    from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NO_PRICES

    steps = [NO_PRICES] if inputs[0].last_day is None else []
    steps += [f"{state.source}: {state.advice}" for state in inputs if state.stale]
    steps += killed_runs(lake).values()
    if waiting := waiting_files(lake):
        steps.append(f"{len(waiting)} files wait in the inbox. `ttf run` takes them.")
    if refused := refused_files(lake):
        steps.append(
            f"{len(refused)} files of the inbox were refused. The reasons are in {refused[0].parent}."
        )
    behind = any(not rows.equals(lake.read_if_intact(name)) for name, rows in tables.items())
    origin = lake.read_if_intact("next_forecast").filter(series=MONTH_AHEAD)["origin_date"].first()
    issued = origin == lake.read_if_intact(MONTH_AHEAD)["date"].max()
    if behind or not issued:
        steps.append("The inputs are newer than the forecast: run `ttf run`.")
    return steps


def settings(lake: LakeOption = None) -> None:
    """Print the settings in force, defaults included."""
    import tomlkit

    from ttf_pipeline.lake.lake import SETTINGS_KEY

    opened = open_lake(lake)
    values = opened.settings().model_dump(exclude_none=True)
    for section, name in (("daily", "webhook_url"), ("cluster", "broker_url"), ("cluster", "postgres_url")):
        if name in values[section]:
            values[section][name] = "(set; not shown)"
    values["regimes"] = list(values["regimes"])
    say(f"# To change one, copy it to {opened.store.locate(SETTINGS_KEY)}\n{tomlkit.dumps(values)}")


def models() -> None:
    """List the names that `ttf run --models` takes."""
    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.models.families import families
    from ttf_pipeline.targets.month_ahead import TTF

    say(wrapped(f"Run by default: {', '.join(TTF.models)}") + "\n")
    say("On request:")
    for line, names in families().items():
        say(f"\n{wrapped(line)}\n{fill(', '.join(names), 80, initial_indent='  ', subsequent_indent='  ')}")


COMMANDS = {"status": status, "settings": settings, "models": models}
