"""From one series' forecasts and estimates to its rows in the study's tables."""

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
from ttf_pipeline.studies.probabilistic.experiment import PAPERS_MODEL, Experiment
from ttf_pipeline.studies.probabilistic.variations import VARIED
from ttf_pipeline.studies.study import on_shared_steps, pooled_labels

_LOSSES = {
    "tgarch_crps_p_value": pl.col("crps"),
    "tgarch_median_p_value": pl.col("median_error").abs(),
    "tgarch_squared_p_value": pl.col("error") ** 2,
}
_ABLATION = pl.col("model").str.starts_with(VARIED)
_NO_EFFECT = {"phi1": 1.0, "lambda": 1.0, "delta": 1.0, "nu": 1.0, "tau": None}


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
        rows = rows.join(_against_the_papers_model(scored), on="model", how="left", maintain_order="left")
    return labelled(series, rows)


def labelled(series: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of `model` and `note`, with or without scores, beside the published figures."""
    name, own = series.removeprefix("ttf_"), pl.col("model") == PAPERS_MODEL
    family = pl.col("model").str.replace("_(normal|t)$", "")
    better = family.replace_strict(published.BETTER_CRPS[series], default=None)
    of_either = pl.format("published for the better of its two distributions: {}", better)
    return STUDY_PROBABILISTIC.conform(
        rows.with_columns(
            experiment=pl.when(_ABLATION).then(pl.lit(f"{name}_ablation")).otherwise(pl.lit(name)),
            series=pl.lit(series),
            **pooled_labels("crps"),
            published=pl.col("model").replace_strict(published.CRPS[series], default=None),
            note=pl.concat_str("note", of_either, separator="; ", ignore_nulls=True),
            published_median_mae=pl.when(own).then(published.MEDIAN_MAE[series]),
            published_rmse=pl.when(own).then(published.RMSE[series]),
        )
    ).sort("experiment", "crps", "model", nulls_last=True)


def diagnostic_rows(experiment: Experiment, results: pl.DataFrame) -> pl.DataFrame:
    forecasts = results.filter(~_ABLATION)
    acf = diagnostics.residual_acf(forecasts)
    energy = diagnostics.energy_tests(forecasts.filter(model=PAPERS_MODEL), experiment.inputs())

    def long(
        frame: pl.DataFrame, diagnostic: str, at: str | pl.Expr, p_value: str | None = None
    ) -> pl.DataFrame:
        chosen = frame.select(
            "series", "model", diagnostic=pl.lit(diagnostic), at=at, value=diagnostic, p_value=p_value
        )
        return DIAGNOSTICS.conform(chosen)

    return pl.concat(
        [
            long(diagnostics.pinball_by_level(forecasts), "pinball", "level"),
            long(
                diagnostics.pit_histogram(forecasts).rename({"share": "pit_share"}),
                "pit_share",
                pl.col("upper").round(2),
            ),
            long(diagnostics.coverage_by_year(forecasts), "coverage_90", "year"),
            long(acf, "acf", "lag", "p_value"),
            long(acf, "absolute_acf", "lag", "absolute_p_value"),
            long(energy, "distance_correlation", "input", "p_value"),
        ]
    )


def _against_the_papers_model(scored: pl.DataFrame) -> pl.DataFrame:
    shared = on_shared_steps(scored).sort("origin_date")
    by_model = {
        name: part.select(**_LOSSES) for (name,), part in shared.partition_by("model", as_dict=True).items()
    }
    rows = []
    if (reference := by_model.get(PAPERS_MODEL)) is not None:
        for name, own in by_model.items():
            tests = (diebold_mariano((own[loss] - reference[loss]).to_numpy()) for loss in _LOSSES)
            ours, theirs = (frame["tgarch_crps_p_value"].to_numpy().mean() for frame in (own, reference))
            rows.append((name, ours / theirs, *tests))
    schema = {"model": pl.String, **dict.fromkeys(("crps_over_tgarch", *_LOSSES), pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row")


def z_tests(series: str, name: str, model: Tgarch, history: History) -> pl.DataFrame:
    """A row for each of the paper's parameters, also for those that the data does not allow.

    The standard errors come from the inverse Hessian.
    """
    try:
        found = _estimates(model, history)
        absent = "left out: absent, stale or too few days"
    except CannotForecastError as error:
        found, absent = {}, f"no fit: {error}"
    rows = [
        {"series": series, "model": name, "parameter": parameter, "published": None if model.log else value}
        | found.get(parameter, {"note": absent})
        for parameter, value in published.ESTIMATES[series].items()
    ]
    return PARAMETERS.conform(pl.DataFrame(rows, infer_schema_length=None))


def _estimates(model: Tgarch, history: History) -> dict[str, dict[str, float | str | None]]:
    problem = model.problem(history)
    estimate = problem.likelihood.maximise()
    variances = np.diag(problem.likelihood.covariance(estimate.parameters)).tolist()
    limited = problem.likelihood.at_a_limit(estimate.parameters)
    found: dict[str, dict[str, float | str | None]] = {}
    for place, (name, value) in enumerate(zip(problem.names, estimate.parameters.tolist(), strict=True)):
        error = math.sqrt(variances[place]) if variances[place] > 0 else None
        if name == "delta":
            value, error = math.exp(value), error and error * math.exp(value)
        against = _NO_EFFECT.get(name, 0.0)
        z = None if error is None or against is None else (value - against) / error
        doubts = {
            NOT_CONVERGED: not estimate.converged,
            "at a limit, where the test does not hold": limited[place],
            "the likelihood is too flat for a standard error": error is None,
        }
        found[name] = {
            "estimate": value,
            "standard_error": error,
            "tested_against": against,
            "z": z,
            "p_value": None if z is None else float(2 * ndtr(-abs(z))),
            "note": "; ".join(doubt for doubt, holds in doubts.items() if holds) or None,
        }
    return found
