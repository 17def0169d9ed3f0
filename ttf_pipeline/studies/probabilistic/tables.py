"""One series' rows in the study's tables, from its forecasts and estimates."""

import math

import numpy as np
import polars as pl
from scipy.special import ndtr

from ttf_pipeline.evaluation import diagnostics
from ttf_pipeline.evaluation.scores import losses, score_losses
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.probabilistic import DIAGNOSTICS, PARAMETERS, STUDY_PROBABILISTIC
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED
from ttf_pipeline.models.garch.tgarch import Tgarch
from ttf_pipeline.models.history import History
from ttf_pipeline.studies.probabilistic import published
from ttf_pipeline.studies.probabilistic.experiment import PAPER_MODEL, Experiment
from ttf_pipeline.studies.probabilistic.variations import VARIATION_PREFIX
from ttf_pipeline.studies.study import on_shared_steps, pooled_labels

_CRPS_TEST = "tgarch_crps_p_value"
_LOSS_BY_TEST = {
    _CRPS_TEST: pl.col("crps"),
    "tgarch_median_p_value": pl.col("median_error").abs(),
    "tgarch_squared_p_value": pl.col("error") ** 2,
}
_IS_ABLATION = pl.col("model").str.starts_with(VARIATION_PREFIX)
_NULL_VALUES = {"phi1": 1.0, "lambda": 1.0, "delta": 1.0, "nu": 1.0, "tau": None}
"""The null hypothesis of each z-test where it is not 0. The degrees of freedom have none."""


def score_rows(experiment: Experiment, results: pl.DataFrame) -> pl.DataFrame:
    series, period = experiment.whole.series, experiment.period
    scored = losses(results.drop("note"))
    tested = pl.lit(f"tested from {period.first_test} to {period.last}")
    rows = results.select("model", "note").unique("model", maintain_order=True)
    rows = rows.with_columns(
        note=pl.concat_str(pl.col("note").replace("", None), tested, separator="; ", ignore_nulls=True)
    )
    if not scored.is_empty():
        scores = score_losses(scored).drop("series", "regime", "protocol", "horizon")
        rows = rows.join(scores, on="model", how="left", maintain_order="left")
        rows = rows.join(_compare_with_paper_model(scored), on="model", how="left", maintain_order="left")
    return labelled(series, rows)


def labelled(series: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Add the labels and published figures to rows of `model` and `note`, with or without scores."""
    name, is_paper_model = series.removeprefix("ttf_"), pl.col("model") == PAPER_MODEL
    family = pl.col("model").str.replace("_(normal|t)$", "")
    better = family.replace_strict(published.BETTER_CRPS[series], default=None)
    better_note = pl.format("published for the better of its two distributions: {}", better)
    return STUDY_PROBABILISTIC.conform(
        rows.with_columns(
            experiment=pl.when(_IS_ABLATION).then(pl.lit(f"{name}_ablation")).otherwise(pl.lit(name)),
            series=pl.lit(series),
            **pooled_labels("crps"),
            published=pl.col("model").replace_strict(published.CRPS[series], default=None),
            note=pl.concat_str("note", better_note, separator="; ", ignore_nulls=True),
            published_median_mae=pl.when(is_paper_model).then(published.MEDIAN_MAE[series]),
            published_rmse=pl.when(is_paper_model).then(published.RMSE[series]),
        )
    ).sort("experiment", "crps", "model", nulls_last=True)


def diagnostic_rows(experiment: Experiment, results: pl.DataFrame) -> pl.DataFrame:
    forecasts = results.filter(~_IS_ABLATION)
    acf = diagnostics.residual_acf(forecasts)
    energy = diagnostics.energy_tests(forecasts.filter(model=PAPER_MODEL), experiment.inputs())

    def to_long(
        frame: pl.DataFrame, diagnostic: str, at: str | pl.Expr, p_value: str | None = None
    ) -> pl.DataFrame:
        chosen = frame.select(
            "series", "model", diagnostic=pl.lit(diagnostic), at=at, value=diagnostic, p_value=p_value
        )
        return DIAGNOSTICS.conform(chosen)

    pit = diagnostics.pit_histogram(forecasts).rename({"share": "pit_share"})
    parts = [
        to_long(diagnostics.pinball_by_level(forecasts), "pinball", "level"),
        to_long(pit, "pit_share", pl.col("upper").round(2)),
        to_long(diagnostics.coverage_by_year(forecasts), "coverage_90", "year"),
        to_long(acf, "acf", "lag", "p_value"),
        to_long(acf, "absolute_acf", "lag", "absolute_p_value"),
        to_long(energy, "distance_correlation", "input", "p_value"),
    ]
    return pl.concat(parts)


def _compare_with_paper_model(scored: pl.DataFrame) -> pl.DataFrame:
    shared = on_shared_steps(scored).sort("origin_date")
    by_model = {
        name: part.select(**_LOSS_BY_TEST)
        for (name,), part in shared.partition_by("model", as_dict=True).items()
    }
    rows = []
    if (reference := by_model.get(PAPER_MODEL)) is not None:
        for name, loss in by_model.items():
            tests = (diebold_mariano((loss[test] - reference[test]).to_numpy()) for test in _LOSS_BY_TEST)
            crps, reference_crps = (f[_CRPS_TEST].to_numpy().mean() for f in (loss, reference))
            rows.append((name, crps / reference_crps, *tests))
    schema = {"model": pl.String, **dict.fromkeys(("crps_over_tgarch", *_LOSS_BY_TEST), pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row")


def z_tests(series: str, name: str, model: Tgarch, history: History) -> pl.DataFrame:
    """Test each of the paper's parameters by the inverse Hessian. One that was left out gets a note."""
    try:
        estimates = _estimates(model, history)
        absent = "left out: absent, stale or too few days"
    except CannotForecastError as error:
        estimates, absent = {}, f"no fit: {error}"
    rows = [
        {"series": series, "model": name, "parameter": parameter, "published": None if model.log else value}
        | estimates.get(parameter, {"note": absent})
        for parameter, value in published.ESTIMATES[series].items()
    ]
    return PARAMETERS.conform(pl.DataFrame(rows, infer_schema_length=None))


def _estimates(model: Tgarch, history: History) -> dict[str, dict[str, float | str | None]]:
    problem = model.problem(history)
    estimate = problem.likelihood.maximise()
    variances = np.diag(problem.likelihood.covariance(estimate.parameters)).tolist()
    at_bound = problem.likelihood.is_on_boundary(estimate.parameters)
    estimates: dict[str, dict[str, float | str | None]] = {}
    for index, (name, value) in enumerate(zip(problem.names, estimate.parameters.tolist(), strict=True)):
        error = math.sqrt(variances[index]) if variances[index] > 0 else None
        if name == "delta":
            # It is estimated in logs, so its standard error follows by the delta method.
            value, error = math.exp(value), error and error * math.exp(value)
        null_value = _NULL_VALUES.get(name, 0.0)
        z = None if error is None or null_value is None else (value - null_value) / error
        caveats = {
            NOT_CONVERGED: not estimate.converged,
            "at a limit, where the test does not hold": at_bound[index],
            "the likelihood is too flat for a standard error": error is None,
        }
        estimates[name] = {
            "estimate": value,
            "standard_error": error,
            "tested_against": null_value,
            "z": z,
            "p_value": None if z is None else float(2 * ndtr(-abs(z))),
            "note": "; ".join(caveat for caveat, applies in caveats.items() if applies) or None,
        }
    return estimates
