"""What `ttf run` prints when it is done."""

import sys
from collections.abc import Collection, Sequence
from datetime import date

import polars as pl

from ttf_pipeline.cli.common import print_err, print_out, warn, wrap
from ttf_pipeline.cli.show import empty_reasons
from ttf_pipeline.cli.text_table import risk_table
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
from ttf_pipeline.report.notices import notices, stale_source_sentence
from ttf_pipeline.report.power import power_sentences
from ttf_pipeline.report.storage import outlook_sentences
from ttf_pipeline.sources.freshness import all_freshness, freshness
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline.targets.registry import TARGETS, is_power, is_series_of
from ttf_pipeline.targets.storage import STORAGE

_MAX_RISK_ROWS = 12
_PROFIT_SENTENCE = (
    "Profit on {date}: {pnl_eur:+z,.0f} EUR (market {market_eur:+z,.0f}, new trades {new_trades_eur:+z,.0f}, "
    "other {other_eur:+z,.0f})."
)


def print_summary(lake: Lake, today: date, held_back: Collection[str]) -> bool:
    """Print the scores, risk and forecasts, with TTF's last. Return whether there was any forecast."""
    is_issued = ~pl.col("series").is_in(list(held_back))
    forecasts = lake.read("next_forecast").filter(is_issued, ~is_power(), ~is_series_of(STORAGE))
    power = lake.read("power_next_forecast").filter(is_issued)
    milestones, now = lake.read("storage_milestones").filter(is_issued), None if lake.simulated else today
    storage = outlook_sentences(milestones, lake.read("storage_scores"), now)
    # Without TTF's prices, another market's curve may be all that there is.
    curves = lake.read("curve_forecast").filter((pl.col("hub") != "ttf").all())
    if forecasts.is_empty() and power.is_empty() and not storage and curves.is_empty():
        _print_warnings(lake, today)
        return False
    inputs = all_freshness(raw_files(lake), today, lake.simulated)
    warn(*(stale_source_sentence(state) for state in inputs if state.stale))
    _print_skipped_sources(lake)
    _print_fit_problems(lake)
    if (scores := wording.headline_scores(lake.read("benchmarks"))).height:
        print_out(f"\nNext-day scores, walking forward over all regimes\n{scores_table(scores)}")
        print_out(wrap(wording.verdict_sentence(scores)))
    if (risk := lake.read("risk")).height:
        print_out("\n" + risk_table(risk if risk.height <= _MAX_RISK_ROWS else risk.filter(book=TOTAL)))
    for row in last_day(lake.read("pnl")).filter(book=TOTAL).drop_nulls("pnl_eur").rows(named=True):
        print_out(wrap(_PROFIT_SENTENCE.format(**row)))
    print_out(f"\nReport: {lake.store.locate(REPORT_KEY)}\n")
    _print_warnings(lake, today)
    prefix = "SIMULATED. " if lake.simulated else ""
    paragraphs = []
    if curves.height:
        origin = curves["origin_date"][0]
        paragraphs.append(
            wrap(f"{prefix}The curve is forecast from {origin}: see `ttf show curve_forecast`.")
        )
    if storage:
        first, *others = storage
        more = f" `ttf show storage_milestones` also has {', '.join(others)}." if others else ""
        paragraphs.append(wrap(prefix + storage[first] + more))
    if power.height:
        paragraphs.append(
            "\n".join(map(wrap, power_sentences(power, lake.read("power_next_base_peak"), now)))
        )
    for steps in reversed(wording.recommended_steps(forecasts)):
        paragraphs.append(wrap(prefix + wording.forecast_sentence(steps, now)))
    print_out("\n\n".join(paragraphs))
    return True


def print_selected(lake: Lake, names: Sequence[str]) -> None:
    for name in names:
        if name == "report":
            print_out(f"Report: {lake.store.locate(REPORT_KEY)}")
        else:
            print_out(
                wrap(" ".join([f"{name}: {lake.read(name).height:,} rows.", *empty_reasons(lake, name)]))
            )


def _print_warnings(lake: Lake, today: date) -> None:
    sys.stdout.flush()
    breaches = breach_sentences(lake.read("risk_limits"))
    found = notices(status_rows(lake), freshness(raw_files(lake), "ttf", today).last_day, exclude=breaches)
    for line in (*found.lines(), *breaches):
        print_err(wrap(line) + "\n")


def _print_skipped_sources(lake: Lake) -> None:
    added = {file.source for file in raw_files(lake)}
    if absent := [name for name in all_sources() if name not in added]:
        print_out(wrap(f"Not added, so skipped or left out of the models: {', '.join(absent)}."))
    for source, table in (("nbp", "nbp_month_ahead"), ("storage", "storage_outlook")):
        for reason in lake.skip_reasons(table) if source in added else ():
            print_out(wrap(reason))


def _print_fit_problems(lake: Lake) -> None:
    fits = lake.read("trained_models").filter(pl.col("series").is_in([target.name for target in TARGETS]))
    disjoint = [regime.name for regime in lake.settings().regimes if not regime.spans_others]
    empty = [
        name for name in disjoint if name not in fits["regime"] and lake.is_built("trained_models", name)
    ]
    if empty and fits.height:
        print_out(wrap(f"Regimes with no day that has enough history: {', '.join(empty)}."))
    # A model that needs a driver has no fit before that begins, which is no failure.
    lacks_driver = pl.col("notes").str.contains("no fit: (there is no|.* input)")
    failed = fits.filter(pl.col("notes").str.contains(FAILED_FIT), ~lacks_driver)
    if failed.height:
        models = ", ".join(failed["model"].unique(maintain_order=True))
        counted = f"{failed.height} of {fits.height} fits failed or did not converge"
        print_out(wrap(f"{counted} ({models}): see `ttf show trained_models`."))
    latest = fits.filter(protocol=WALK_FORWARD).sort("fitted_on").unique(["series", "model"], keep="last")
    if stale := sorted(set(latest["notes"].str.extract_all(r"\w+ \(stale\)").explode().drop_nulls())):
        print_out(wrap(f"Left out of the latest fits: {', '.join(stale)}."))
