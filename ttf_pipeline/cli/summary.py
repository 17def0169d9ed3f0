"""What `ttf run` prints when it is done."""

import sys
from collections.abc import Collection, Sequence
from datetime import date

import polars as pl

from ttf_pipeline.cli.common import say, tell
from ttf_pipeline.cli.show import why_empty
from ttf_pipeline.cli.text_table import risk_table, wrapped
from ttf_pipeline.cli.views import scores_table
from ttf_pipeline.curve.limits import breach_sentences
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.lake import REPORT_KEY
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import status_rows
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.lake.tables.results import FAILED_FIT, WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.report.book import last_day
from ttf_pipeline.report.names import source_name
from ttf_pipeline.report.notices import notices
from ttf_pipeline.report.power import power_sentences
from ttf_pipeline.report.storage import outlook_sentences
from ttf_pipeline.sources.freshness import all_freshness, freshness
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline.targets.registry import TARGETS, is_power, is_series_of
from ttf_pipeline.targets.storage import STORAGE

_RISK_ROWS = 12
_PROFIT = (
    "Profit on {date}: {pnl_eur:+z,.0f} EUR (market {market_eur:+z,.0f}, new trades {new_trades_eur:+z,.0f}, "
    "other {other_eur:+z,.0f})."
)


def print_summary(lake: Lake, today: date, held_back: Collection[str]) -> bool:
    """Returns whether there was a forecast to print. TTF's comes last, where the eye rests."""
    issued = ~pl.col("series").is_in(list(held_back))
    coming, power = (
        lake.read("next_forecast").filter(issued, ~is_power(), ~is_series_of(STORAGE)),
        lake.read("power_next_forecast").filter(issued),
    )
    now = None if lake.simulated else today
    storage = outlook_sentences(
        lake.read("storage_milestones").filter(issued), lake.read("storage_scores"), now
    )
    # Without TTF's prices, another market's curve may be all that there is.
    curves = lake.read("curve_forecast").filter((pl.col("hub") != "ttf").all())
    if coming.is_empty() and power.is_empty() and not storage and curves.is_empty():
        _tell_warnings(lake, today)
        return False
    for state in all_freshness(raw_files(lake), today, lake.simulated):
        if state.stale:
            tell(wrapped(f"Warning: {source_name(state.source)} runs to {state.last_day}. {state.advice}"))
    _print_skipped(lake)
    if (scores := wording.headline_scores(lake.read("benchmarks"))).height:
        say(f"\nNext-day scores, walking forward over all regimes\n{scores_table(scores)}")
        say(wrapped(wording.verdict_sentence(scores)))
    if (risk := lake.read("risk")).height:
        say("\n" + risk_table(risk if risk.height <= _RISK_ROWS else risk.filter(book=TOTAL)))
    for row in last_day(lake.read("pnl")).filter(book=TOTAL).drop_nulls("pnl_eur").rows(named=True):
        say(wrapped(_PROFIT.format(**row)))
    say(f"\nReport: {lake.store.locate(REPORT_KEY)}\n")
    _tell_warnings(lake, today)
    mark = "SIMULATED. " if lake.simulated else ""
    if curves.height:
        say(
            wrapped(
                f"{mark}The curve is forecast from {curves['origin_date'][0]}: see `ttf show curve_forecast`."
            )
        )
    if storage:
        first, *others = storage
        more = f" `ttf show storage_milestones` also has {', '.join(others)}." if others else ""
        say(wrapped(mark + storage[first] + more) + "\n")
    if power.height:
        say("\n".join(map(wrapped, power_sentences(power, lake.read("power_next_base_peak"), now))) + "\n")
    sentences = (wording.forecast_sentence(steps, now) for steps in reversed(wording.recommended(coming)))
    say("\n\n".join(wrapped(mark + sentence) for sentence in sentences))
    return True


def print_selected(lake: Lake, names: Sequence[str]) -> None:
    for name in names:
        if name == "report":
            say(f"Report: {lake.store.locate(REPORT_KEY)}")
        else:
            say(wrapped(" ".join([f"{name}: {lake.read(name).height:,} rows.", *why_empty(lake, name)])))


def _tell_warnings(lake: Lake, today: date) -> None:
    sys.stdout.flush()
    breaches = breach_sentences(lake.read("risk_limits"))
    found = notices(status_rows(lake), freshness(raw_files(lake), "ttf", today).last_day, said=breaches)
    for line in (*found.lines(), *breaches):
        tell(wrapped(line) + "\n")


def _print_skipped(lake: Lake) -> None:
    added = {file.source for file in raw_files(lake)}
    if absent := [name for name in all_sources() if name not in added]:
        say(wrapped(f"Not added, so skipped or left out of the models: {', '.join(absent)}."))
    for source, table in (("nbp", "nbp_month_ahead"), ("storage", "storage_outlook")):
        for reason in lake.skip_reasons(table) if source in added else ():
            say(wrapped(reason))
    fits = lake.read("trained_models").filter(pl.col("series").is_in([target.name for target in TARGETS]))
    apart = [regime.name for regime in lake.settings().regimes if not regime.spans_others]
    empty = [name for name in apart if name not in fits["regime"] and lake.is_built("trained_models", name)]
    if empty and fits.height:
        say(wrapped(f"Regimes with no day that has enough history: {', '.join(empty)}."))
    # A model that needs a driver has no fit before that begins, which is no failure.
    notes = pl.col("notes")
    failed = fits.filter(
        notes.str.contains(FAILED_FIT), ~notes.str.contains("no fit: (there is no|.* input)")
    )
    if failed.height:
        models = ", ".join(failed["model"].unique(maintain_order=True))
        counted = f"{failed.height} of {fits.height} fits failed or did not converge"
        say(wrapped(f"{counted} ({models}): see `ttf show trained_models`."))
    latest = fits.filter(protocol=WALK_FORWARD).sort("fitted_on").unique(["series", "model"], keep="last")
    if stale := sorted(set(latest["notes"].str.extract_all(r"\w+ \(stale\)").explode().drop_nulls())):
        say(wrapped(f"Left out of the latest fits: {', '.join(stale)}."))
