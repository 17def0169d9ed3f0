"""Models of hourly day-ahead power prices, by name."""

from ttf_pipeline.models.forecaster import Forecaster, Model
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.models.power.arx import Arx
from ttf_pipeline.models.power.ensemble import HourlyCombination
from ttf_pipeline.models.power.last_week import LastWeek
from ttf_pipeline.models.power.lear import WINDOWS, Lear
from ttf_pipeline.models.power.lstm import Lstm
from ttf_pipeline.models.power.network import Network
from ttf_pipeline.models.power.sarima import Sarima
from ttf_pipeline.settings.power import PowerSettings


def power_models(settings: PowerSettings | None = None) -> dict[str, Model]:
    """Every model of hourly prices. `ensemble` is the one to use."""
    settings = settings or PowerSettings()
    windows: dict[str, Forecaster] = {f"lear_{window}": Lear(window) for window in WINDOWS}
    steps = settings.network_steps
    members = windows | {
        "arx": Arx(),
        "hour_network": Network("hour", (64, 32), batch=256, steps=steps, learning_rate=0.005),
        "day_network": Network("day", (96,), batch=32, steps=steps, learning_rate=0.002),
    }
    return {
        "naive": Naive(),
        "naive_week": LastWeek(),
        "sarima": Sarima(),
        "sarimax": Sarima(exogenous=True),
        "lstm": Lstm(settings.lstm),
        **members,
        "lear": HourlyCombination(tuple(windows.items()), weighted=False),
        "ensemble": HourlyCombination(tuple(members.items())),
    }
