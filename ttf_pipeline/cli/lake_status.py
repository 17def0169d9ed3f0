"""What `ttf status` prints: each source's freshness, the warnings, the forecasts and the next steps."""

from datetime import date

import polars as pl

from ttf_pipeline.cli.common import print_out, wrap
from ttf_pipeline.cli.text_table import text_table
from ttf_pipeline.curve.limits import breach_sentences
from ttf_pipeline.forecasting.ledger import damaged_entries
from ttf_pipeline.lake import Lake, raw
from ttf_pipeline.lake.running import killed_runs
from ttf_pipeline.lake.stamps import StatusRow, status_rows
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.report import wording
from ttf_pipeline.report.notices import hole_sentences, notices
from ttf_pipeline.sources.clean import screened_table
from ttf_pipeline.sources.freshness import Freshness, all_freshness
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline.sources.inbox import refused_files, waiting_files
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NO_PRICES
from ttf_pipeline.targets.registry import is_power

_USER_ERROR_REMEDY = (
    "Mend the data or the setting, or take the file back with `ttf remove`; then run `ttf run`."
)
_CRASH_REMEDY = "`ttf dev` shows the full log. If one model is the cause, run the others with `--models`."


def print_status(lake: Lake, unfolded: bool) -> None:
    today = date.today()
    inputs = all_freshness(raw.raw_files(lake), today, lake.simulated)
    print_out(f"Lake: {lake.address}\n\n{_freshness_table(inputs, None if lake.simulated else today)}\n")
    breaches = breach_sentences(lake.read_if_intact("risk_limits"))
    for breach in breaches:
        print_out(wrap(f"!! {breach}") + "\n")
    # The guard's findings and the holes are of the files as they are now, not as the last run found them.
    screened = {t: screened_table(lake, t) for source in all_sources().values() for t in source.tables}
    warnings = []
    for name, table in screened.items():
        warnings += [StatusRow(name, "warning", text) for text in guard_warnings(table.suspects)]
    for names in (all_sources()[state.source].tables for state in inputs if state.last_day):
        days = pl.concat(screened[name].rows.select("date") for name in names)
        warnings += [StatusRow(names[0], "warning", f"{sentence}.") for sentence in hole_sentences(days)]
    last_run, damage = status_rows(lake), _damage_sentences(lake)
    warnings += [row for row in last_run if row.table not in screened and row.text not in damage]
    for line in notices(warnings, inputs[0].last_day, exclude=breaches).lines(unfolded):
        print_out(wrap(line) + "\n")
    overdue = _print_forecasts(lake, None if lake.simulated else today)
    remedies = {r.text: _USER_ERROR_REMEDY if r.user_error else _CRASH_REMEDY for r in last_run if r.failed}
    steps = [*damage, *(f"The last run failed: {text} {remedy}" for text, remedy in remedies.items())]
    if breaches:
        steps.append("A limit is breached. `ttf risk` shows which positions cause the risk.")
    steps += _input_steps(lake, inputs, {name: table.rows for name, table in screened.items()})
    otherwise = "Add newer prices, and run `ttf run`." if overdue else "Nothing: the forecast is up to date."
    print_out("What to do next:")
    for step in steps or [otherwise]:
        print_out(wrap(f"- {step}"))


def _freshness_table(inputs: list[Freshness], today: date | None) -> str:
    """Each source's last day and its age. A simulated market has no `today`."""
    rows = [
        (state.source, state.last_day, (today - state.last_day).days, "stale" if state.stale else "fresh")
        if state.last_day and today
        else (state.source, state.last_day, None, "simulated" if state.last_day else "not added")
        for state in inputs
    ]
    schema = pl.Schema({"source": pl.String, "last_day": pl.Date, "days_old": pl.Int64, "state": pl.String})
    return text_table(pl.DataFrame(rows, schema, orient="row"))


def _damage_sentences(lake: Lake) -> list[str]:
    """A sentence for each damaged file, with its remedy."""
    originals = {file.key: file for file in raw.raw_files(lake)}.values()
    lost = [raw.lost_original(lake, file) for file in originals if not raw.is_intact(lake, file)]
    return [*(f"{error}." for error in (*lost, *lake.damaged_tables())), *damaged_entries(lake)]


def _print_forecasts(lake: Lake, today: date | None) -> bool:
    """Print each series' latest forecast, and return whether any is out of date."""
    forecasts = lake.read_if_intact("next_forecast").filter(~is_power())
    power = lake.read_if_intact("power_next_forecast")
    sentences = [wording.forecast_sentence(steps, today) for steps in wording.recommended_steps(forecasts)]
    sentences += [wording.power_sentence(rows, today) for rows in (power, power.filter(model="after_exaa"))]
    for sentence in filter(None, sentences):
        print_out(wrap(sentence) + "\n")
    return bool(wording.overdue_sentences([forecasts, power], today))


def _input_steps(lake: Lake, inputs: list[Freshness], tables: Tables) -> list[str]:
    """What to do about missing, stale or waiting inputs. `tables` are the clean tables of today's files."""
    steps = [NO_PRICES] if inputs[0].last_day is None else []
    steps += [f"{state.source}: {state.advice}" for state in inputs if state.stale]
    steps += killed_runs(lake).values()
    if waiting := waiting_files(lake):
        steps.append(f"The inbox has {counted(len(waiting), 'new file')}, for `ttf run` to take.")
    if refused := refused_files(lake):
        steps.append(f"The inbox refused {counted(len(refused), 'file')}. {refused[0].parent} says why.")
    is_behind = any(not rows.equals(lake.read_if_intact(name)) for name, rows in tables.items())
    forecasts = lake.read_if_intact("next_forecast")
    origin = forecasts.filter(series=MONTH_AHEAD)["origin_date"].first()
    is_issued = origin == lake.read_if_intact(MONTH_AHEAD)["date"].max()
    if not is_behind and forecasts.is_empty() and (reasons := lake.skip_reasons("next_forecast")):
        steps += [reason for reason in reasons if reason not in steps]
    elif is_behind or not is_issued:
        steps.append("The inputs are newer than the forecast: run `ttf run`.")
    return steps
