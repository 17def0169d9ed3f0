"""One joint model of every market's forward curve, and the forecasts and risk that are read from it."""

from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.paths import OUTLOOK_MONTHS, Scenarios, daily_paths, monthly_paths
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.curves import CURVE_TABLES, Curves

__all__ = ["Scenarios", "scenarios"]


def scenarios(lake: Lake, months: int | None = None) -> Scenarios:
    """The scenarios of the lake's last run: for ten trading days, or to the ends of that many `months`."""
    if months is not None and not 1 <= months <= OUTLOOK_MONTHS:
        raise UserError(f"The scenarios reach 1 to {OUTLOOK_MONTHS} months ahead, and not {months}.")
    model = CurveModel(Curves.from_tables(lake.read_many(CURVE_TABLES), lake.settings().fx_max_age_days))
    return daily_paths(model) if months is None else monthly_paths(model, months)
