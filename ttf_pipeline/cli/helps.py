"""`ttf helps`: whether an input improves a model's forecasts."""

from typing import Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, print_out, wrap
from ttf_pipeline.errors import UserError, unknown_name


def helps(
    drivers: Annotated[list[str], typer.Argument(metavar="DRIVER...", help="Such as brent, or your own.")],
    model: Annotated[str | None, typer.Option(metavar="NAME", help="By default a ridge regression.")] = None,
    series: Annotated[str, typer.Option(metavar="NAME", help="What is forecast.")] = "ttf_month_ahead",
    horizon: Annotated[int, typer.Option(min=1, metavar="N", help="The steps ahead.")] = 1,
    lake: LakeOption = None,
) -> None:
    """Score a model with and without each driver.

    Both run on the same days. The test allows for every trial of that series in this lake.

    \b
    Examples:
      ttf helps lng temperature
      ttf helps brent --model tgarch_sst --horizon 5
    """
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table
    from ttf_pipeline.evaluation.driver_test import ablation_test, record_trials, ridge
    from ttf_pipeline.evaluation.fingerprint import user_code_key
    from ttf_pipeline.evaluation.leaks import audit
    from ttf_pipeline.forecasting.auditing import auditable_dataset
    from ttf_pipeline.forecasting.task import series_tasks
    from ttf_pipeline.models.registry import make_model, plugin_models
    from ttf_pipeline.report.wording import SIGNIFICANCE
    from ttf_pipeline.sources.clean import clean_table
    from ttf_pipeline.targets.from_bars import unrolled_tables, with_rolled_series
    from ttf_pipeline.targets.power import POWER
    from ttf_pipeline.targets.registry import TARGETS, target_of
    from ttf_pipeline.targets.storage import STORAGE

    opened, target = open_lake(lake), target_of(series)
    supported = [other.name for other in TARGETS if other not in (POWER, STORAGE)]
    if target.name not in supported:
        raise unknown_name("series", series, supported)
    settings = opened.settings()
    forecaster = make_model(target.variants.get(model, model), settings) if model else ridge(horizon)
    tables = {name: clean_table(opened, name) for name in unrolled_tables(target.tables)}
    rolled = with_rolled_series(tables, settings)
    tasks = {task.series: task for task in series_tasks(rolled, settings, [target.benchmark])}
    if series not in tasks:
        raise unknown_name("series", series, tasks)
    task = tasks[series]
    task.require_history()
    if (model in plugin_models() or task.is_from_plugin) and audit(
        {"": forecaster}, auditable_dataset(task)
    ).leaks.height:
        raise UserError(f"The model fails the look-ahead audit on {series}, so its scores would mislead.")
    labels = {
        "series": series,
        "model": model or "ridge",
        "horizon": horizon,
        "version": user_code_key(forecaster),
    }
    rows = [
        labels | {"driver": driver} | ablation_test(forecaster, task.dataset, driver, horizon)
        for driver in dict.fromkeys(drivers)
    ]
    trials, count = record_trials(opened, pl.DataFrame(rows))
    verdict = (
        pl.when(pl.col("holm_p_value") >= SIGNIFICANCE)
        .then(pl.lit("no evidence"))
        .when(pl.col("crps_ratio") < 1)
        .then(pl.lit("helps"))
        .otherwise(pl.lit("hurts"))
    )
    shown = trials.select(
        "driver", "n", "mae_ratio", "crps_ratio", "p_value", "holm_p_value", verdict=verdict
    )
    print_out(f"{series}, {labels['model']}, horizon {horizon}: errors with a driver over those without")
    print_out(text_table(shown))
    tried = f"{count} trial{'s' * (count > 1)} of {series} in this lake"
    note = f"p_value tests the CRPS. The verdict rests on holm_p_value, which allows for the {tried}."
    print_out(wrap(note))


COMMANDS = {"helps": helps}
