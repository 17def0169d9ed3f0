"""What `ttf run` prints when it is done."""

from collections.abc import Sequence

import polars as pl

from ttf_pipeline.cli.common import say
from ttf_pipeline.cli.text_table import wrapped
from ttf_pipeline.cli.views import scores_table
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.tables.results import FAILED_FIT, WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.report.page import REPORT_KEY
from ttf_pipeline.sources.registry import all_sources


def print_summary(lake: Lake) -> None:
    coming, power = lake.read("next_forecast"), lake.read("power_next_forecast")
    if coming.is_empty() and power.is_empty():
        raise UserError(" ".join(lake.skip_reasons("ttf_bars") or lake.skip_reasons("next_forecast")))
    _print_skipped(lake)
    if (scores := wording.headline_scores(lake.read("benchmarks"))).height:
        say(f"\nNext-day scores, walking forward over all regimes\n{scores_table(scores)}")
        say(wrapped(wording.verdict_sentence(scores)))
    say(f"\nReport: {lake.store.locate(REPORT_KEY)}\n")
    if power.height:
        say(wrapped(wording.power_sentence(power)))
    if coming.height:
        say(wrapped(("SIMULATED. " if lake.simulated else "") + wording.forecast_sentence(coming)))


def print_selected(lake: Lake, names: Sequence[str]) -> None:
    for name in names:
        if name == "report":
            say(f"Report: {lake.store.locate(REPORT_KEY)}")
        else:
            say(wrapped(" ".join([f"{name}: {lake.read(name).height:,} rows.", *lake.skip_reasons(name)])))


def _print_skipped(lake: Lake) -> None:
    added = {file.source for file in raw_files(lake)}
    if absent := [name for name in all_sources() if name not in added]:
        say(wrapped(f"Not added, so skipped or left out of the models: {', '.join(absent)}."))
    if "nbp" in added:
        for reason in lake.skip_reasons("nbp_month_ahead"):
            say(wrapped(reason))
    fits = lake.read("trained_models")
    for reason in lake.skip_reasons("trained_models") if fits.height else ():
        say(wrapped(reason))
    failed = fits.filter(pl.col("notes").str.contains(FAILED_FIT))
    if failed.height:
        models = ", ".join(failed["model"].unique(maintain_order=True))
        counted = f"{failed.height} of {fits.height} fits failed or did not converge"
        say(wrapped(f"{counted} ({models}): see `ttf show trained_models`."))
    latest = fits.filter(protocol=WALK_FORWARD).sort("fitted_on").unique(["series", "model"], keep="last")
    if stale := sorted(set(latest["notes"].str.extract_all(r"\w+ \(stale\)").explode().drop_nulls())):
        say(wrapped(f"Left out of the latest fits: {', '.join(stale)}."))
