"""From the losses of every forecast to the study's table: scores, corrected tests and published figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl
import polars.selectors as cs

from ttf_pipeline.evaluation.multiple_testing import compare_by_day
from ttf_pipeline.evaluation.scores import score_losses
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.wavelet import BETTER, STUDY_WAVELET, UNCLEAR, WORSE
from ttf_pipeline.settings import POOLED
from ttf_pipeline.studies.study import on_shared_steps, pooled_labels
from ttf_pipeline.studies.wavelet import published

GAS, CONTRACTS = "gas", "gas_contracts"
POWER, POWER_CONTRACTS = "power", "power_contracts"
DEMAND, DAILY_ONLY, FOLDS = "demand", "demand_daily_only", "demand_training_folds"
ALL_CONTRACTS = "ttf_contracts"

_EXPERIMENTS = (GAS, DEMAND, DAILY_ONLY, FOLDS, CONTRACTS, POWER, POWER_CONTRACTS)
_MEANS = {CONTRACTS: (GAS, ALL_CONTRACTS), POWER_CONTRACTS: (POWER, "de_power_contracts")}
"""For single contracts, the experiment and the series of their mean."""
_PUBLISHED = {
    GAS: published.GAS,
    DEMAND: published.DEMAND,
    DAILY_ONLY: published.DEMAND,
    POWER: published.POWER,
}
_LEVEL = 0.05
# Last week's value is a forecast from seven days before, so its errors overlap by a week.
_DEMAND_LAGS = 7
_KEY = ["series", "model"]
_ERROR = pl.col("error")
_TESTS = {"dm_p_value": _ERROR.abs(), "dm_squared_p_value": _ERROR**2, "dm_crps_p_value": pl.col("crps")}


@dataclass(frozen=True)
class Skipped:
    experiment: str
    series: str
    reason: str


def assemble(skipped: Sequence[Skipped], results: Mapping[str, pl.DataFrame]) -> Tables:
    everything = pl.concat(results.values()).with_columns(regime=pl.lit(POOLED))
    tables = {}
    for (experiment,), rows in everything.partition_by("experiment", as_dict=True).items():
        reference, lags = ("naive", 1) if experiment in _MEANS else ("naive_week", _DEMAND_LAGS)
        scored = on_shared_steps(rows.drop_nulls("error"))
        tables[experiment] = _descriptions(rows)
        if not scored.is_empty():
            # Both are normalised by the same variance, which therefore cancels.
            of_nmse = 100 * (1 - pl.col("rmse_ratio") ** 2)
            scores = score_losses(scored, reference).with_columns(nmse_improvement_pct=of_nmse)
            tested = _with_tests(scores, scored, reference, ["series"], lags)
            tables[experiment] = tables[experiment].join(tested, on=_KEY, how="left")
            if experiment in _MEANS:
                pooled, series = _MEANS[experiment]
                means = _mean_scores(scores, series)
                tables[pooled] = _with_tests(means, _on_one_scale(scored, scores), reference, [], 1)
    frames = [_labelled(experiment, table) for experiment, table in tables.items()]
    for each in skipped:
        row = pl.DataFrame({"series": [each.series], "model": ["all"], "note": [each.reason]})
        frames.append(_labelled(each.experiment, row))
    order = pl.col("experiment").cast(pl.Enum(_EXPERIMENTS))
    table = pl.concat(frames).sort(order, "series", -pl.col("improvement_pct"), "model", nulls_last=True)
    return {STUDY_WAVELET.name: _with_the_best(table)}


def _descriptions(rows: pl.DataFrame) -> pl.DataFrame:
    """Over several folds, the inputs are those of the last."""
    notes = pl.col("note").drop_nulls().unique(maintain_order=True).str.join("; ").replace("", None)
    return rows.group_by(_KEY, maintain_order=True).agg(pl.col("inputs").last(), notes)


def _mean_scores(scores: pl.DataFrame, series: str) -> pl.DataFrame:
    """Each score, and each ratio, is the mean of the contracts' own."""
    return scores.group_by("model", maintain_order=True).agg(
        cs.float().mean(),
        pl.col("n").sum(),
        series=pl.lit(series),
        note=pl.format("the mean of {} contracts; the tests count each day once", pl.len()),
    )


def _on_one_scale(scored: pl.DataFrame, scores: pl.DataFrame) -> pl.DataFrame:
    """In units of each contract's naive RMSE, so that contracts weigh in the tests as they do in the mean."""
    scales = scores.filter(pl.col("rmse") > 0, model="naive").select("series", scale="rmse")
    joined = scored.join(scales, on="series", maintain_order="left")
    return joined.with_columns(pl.col("error", "crps") / pl.col("scale"))


def _with_tests(
    scores: pl.DataFrame, scored: pl.DataFrame, reference: str, groups: list[str], lags: int
) -> pl.DataFrame:
    key = [*groups, "model"]
    for column, loss in _TESTS.items():
        tests = compare_by_day(scored, loss, reference, groups, lags)
        scores = scores.drop(column).join(tests.select(*key, pl.col("p_value").alias(column)), key, "left")
    p_value = pl.col("holm_p_value")
    direction = pl.when(pl.col("difference") < 0).then(pl.lit(BETTER)).otherwise(pl.lit(WORSE))
    verdict = pl.when(p_value < _LEVEL).then(direction).when(p_value.is_not_null()).then(pl.lit(UNCLEAR))
    for suffix, rival in (("", reference), ("_vs_linear", "plain_linear")):
        tests = compare_by_day(scored, _ERROR**2, rival, groups, lags)
        found = tests.select(*key, p_value.name.suffix(suffix), verdict.alias(f"verdict{suffix}"))
        scores = scores.join(found, key, "left")
    return scores


def _labelled(experiment: str, table: pl.DataFrame) -> pl.DataFrame:
    def beside(figures: Mapping[str, float]) -> pl.Series:
        return pl.Series([figures.get(model) for model in table["model"]], dtype=pl.Float64)

    labelled = table.with_columns(
        experiment=pl.lit(experiment),
        **pooled_labels("improvement_pct"),
        published=beside(_PUBLISHED.get(experiment, {})),
        published_nmse_improvement_pct=beside(published.GAS_NMSE if experiment == GAS else {}),
    )
    return STUDY_WAVELET.conform(labelled)


def _with_the_best(table: pl.DataFrame) -> pl.DataFrame:
    """The system picked on training folds is a fair test. The best on the test days has had its luck too."""
    systems = table.drop_nulls("improvement_pct").filter(~pl.col("model").str.starts_with("naive"))
    leaders = systems.unique("experiment", keep="first", maintain_order=True)
    best = dict(leaders.select("experiment", "model").rows())
    experiment, model = pl.col("experiment"), pl.col("model")
    on_folds = experiment.is_in([DEMAND, FOLDS]) & (model == best.get(FOLDS, ""))
    on_test = pl.any_horizontal((experiment == e) & (model == best.get(e, "")) for e in _PUBLISHED)
    labels = (pl.when(on_folds).then(pl.lit("training folds")), pl.when(on_test).then(pl.lit("test days")))
    return table.with_columns(
        best_on=pl.concat_str(labels, separator=" and ", ignore_nulls=True).replace("", None)
    )
