"""The study's table of scores, corrected tests and published figures, from each forecast's losses."""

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
"""For each experiment on single contracts, the experiment and the series that name their mean."""
_PUBLISHED = {
    GAS: published.GAS,
    DEMAND: published.DEMAND,
    DAILY_ONLY: published.DEMAND,
    POWER: published.POWER,
}
_SIGNIFICANCE_LEVEL = 0.05
# Last week's value is a forecast from seven days before, so its errors overlap by a week.
_DEMAND_LAGS = 7
_KEY = ["series", "model"]
_ERROR = pl.col("error")
_TESTED_LOSSES = {
    "dm_p_value": _ERROR.abs(),
    "dm_squared_p_value": _ERROR**2,
    "dm_crps_p_value": pl.col("crps"),
}


@dataclass(frozen=True)
class Skipped:
    experiment: str
    series: str
    reason: str


def assemble(skipped: Sequence[Skipped], results: Mapping[str, pl.DataFrame]) -> Tables:
    losses = pl.concat(results.values()).with_columns(regime=pl.lit(POOLED))
    frames = []
    for (experiment,), rows in losses.partition_by("experiment", as_dict=True).items():
        frames += _score_experiment(experiment, rows)
    for each in skipped:
        row = pl.DataFrame({"series": [each.series], "model": ["all"], "note": [each.reason]})
        frames.append(_labelled(each.experiment, row))
    order = pl.col("experiment").cast(pl.Enum(_EXPERIMENTS))
    table = pl.concat(frames).sort(order, "series", -pl.col("improvement_pct"), "model", nulls_last=True)
    return {STUDY_WAVELET.name: _mark_best(table)}


def _score_experiment(experiment: str, rows: pl.DataFrame) -> list[pl.DataFrame]:
    """An experiment's rows and, if its series are single contracts, the rows of their mean."""
    reference, lags = ("naive", 1) if experiment in _MEANS else ("naive_week", _DEMAND_LAGS)
    described, scored = _descriptions(rows), on_shared_steps(rows.drop_nulls("error"))
    if scored.is_empty():
        return [_labelled(experiment, described)]
    # The model's MSE and the benchmark's are normalised by the same variance, which therefore cancels.
    nmse_improvement = 100 * (1 - pl.col("rmse_ratio") ** 2)
    scores = score_losses(scored, reference).with_columns(nmse_improvement_pct=nmse_improvement)
    tested = _with_tests(scores, scored, reference, ["series"], lags)
    frames = [_labelled(experiment, described.join(tested, on=_KEY, how="left"))]
    if experiment in _MEANS:
        pooled, series = _MEANS[experiment]
        means = _with_tests(_mean_scores(scores, series), _scaled_losses(scored, scores), reference, [], lags)
        frames.append(_labelled(pooled, means))
    return frames


def _descriptions(rows: pl.DataFrame) -> pl.DataFrame:
    """Each model's notes and chosen inputs. Over several folds, the inputs are those of the last."""
    notes = pl.col("note").drop_nulls().unique(maintain_order=True).str.join("; ").replace("", None)
    return rows.group_by(_KEY, maintain_order=True).agg(pl.col("inputs").last(), notes)


def _mean_scores(scores: pl.DataFrame, series: str) -> pl.DataFrame:
    """Average each score, and each ratio, over the contracts."""
    return scores.group_by("model", maintain_order=True).agg(
        cs.float().mean(),
        pl.col("n").sum(),
        series=pl.lit(series),
        note=pl.format("the mean of {} contracts; the tests count each day once", pl.len()),
    )


def _scaled_losses(scored: pl.DataFrame, scores: pl.DataFrame) -> pl.DataFrame:
    """Divide losses by each contract's naive RMSE, so that it weighs in the tests as it does in the mean."""
    scales = scores.filter(pl.col("rmse") > 0, model="naive").select("series", scale="rmse")
    joined = scored.join(scales, on="series", maintain_order="left")
    return joined.with_columns(pl.col("error", "crps") / pl.col("scale"))


def _with_tests(
    scores: pl.DataFrame, scored: pl.DataFrame, reference: str, groups: list[str], lags: int
) -> pl.DataFrame:
    """Add Diebold-Mariano tests on daily losses, and their verdicts after Holm's correction."""
    key = [*groups, "model"]
    for column, loss in _TESTED_LOSSES.items():
        tests = compare_by_day(scored, loss, reference, groups, lags)
        scores = scores.drop(column).join(tests.select(*key, pl.col("p_value").alias(column)), key, "left")
    p_value = pl.col("holm_p_value")
    direction = pl.when(pl.col("difference") < 0).then(pl.lit(BETTER)).otherwise(pl.lit(WORSE))
    verdict = (
        pl.when(p_value < _SIGNIFICANCE_LEVEL)
        .then(direction)
        .when(p_value.is_not_null())
        .then(pl.lit(UNCLEAR))
    )
    for suffix, benchmark in (("", reference), ("_vs_linear", "plain_linear")):
        tests = compare_by_day(scored, _ERROR**2, benchmark, groups, lags)
        verdicts = tests.select(*key, p_value.name.suffix(suffix), verdict.alias(f"verdict{suffix}"))
        scores = scores.join(verdicts, key, "left")
    return scores


def _labelled(experiment: str, table: pl.DataFrame) -> pl.DataFrame:
    def by_model(figures: Mapping[str, float]) -> pl.Series:
        return pl.Series([figures.get(model) for model in table["model"]], dtype=pl.Float64)

    labelled = table.with_columns(
        experiment=pl.lit(experiment),
        **pooled_labels("improvement_pct"),
        published=by_model(_PUBLISHED.get(experiment, {})),
        published_nmse_improvement_pct=by_model(published.GAS_NMSE if experiment == GAS else {}),
    )
    return STUDY_WAVELET.conform(labelled)


def _mark_best(table: pl.DataFrame) -> pl.DataFrame:
    """Label the best system on the training folds, and that on the test days, which has selection bias."""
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
