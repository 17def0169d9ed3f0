"""Models of hourly day-ahead power prices. `power_ensemble` is the one to use."""

from dataclasses import replace

from ttf_pipeline.models.calibration import Calibrated, HourlyErrors
from ttf_pipeline.models.ensembling import AbsoluteErrorWeights, Ensemble, EqualWeights
from ttf_pipeline.models.forecaster import forecasters
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS, AfterExaa
from ttf_pipeline.models.power.arx import Arx
from ttf_pipeline.models.power.days import EXAA
from ttf_pipeline.models.power.kernel_ridge import KernelRidge
from ttf_pipeline.models.power.last_week import LastWeek
from ttf_pipeline.models.power.lear import WINDOWS, Lear
from ttf_pipeline.models.power.lstm import Lstm
from ttf_pipeline.models.power.network import Network
from ttf_pipeline.models.power.sarima import Sarima
from ttf_pipeline.models.registry import Maker, constant_makers, make_model
from ttf_pipeline.settings import Settings

_LEARS = {f"lear_{window}": Lear(window) for window in WINDOWS}
_KERNELS = {f"rank_kernel_{days}": KernelRidge(days) for days in (7, 21)}
_UNRANKED = (*_LEARS, "arx", "hour_network", "day_network")
_MEMBERS = (*_UNRANKED, "rank_network", *_KERNELS)


def _hour_network(settings: Settings) -> Network:
    return Network("hour", (64, 32), batch=256, steps=settings.power.network_steps, learning_rate=0.005)


def _day_network(settings: Settings) -> Network:
    return Network("day", (96,), batch=32, steps=settings.power.network_steps, learning_rate=0.002)


def _rank_network(settings: Settings) -> Network:
    return replace(_day_network(settings), weight_decay=3.0, ranked_days=21)


def _recommended(settings: Settings) -> Calibrated:
    return _ensemble((*_MEMBERS, "chronos_2") if settings.power.chronos_in_ensemble else _MEMBERS, settings)


def _ensemble(names: tuple[str, ...], settings: Settings) -> Calibrated:
    members = forecasters({name: make_model(name, settings) for name in names})
    return Calibrated(Ensemble(members, AbsoluteErrorWeights()), HourlyErrors())


MODELS: dict[str, Maker] = {
    **constant_makers(
        {"power_naive_week": LastWeek(), "sarima": Sarima(), "sarimax": Sarima(exogenous=True)}
    ),
    "lstm": lambda settings: Lstm(settings.power.lstm),
    **constant_makers({**_LEARS, "arx": Arx()}),
    "hour_network": _hour_network,
    "day_network": _day_network,
    "rank_network": _rank_network,
    **constant_makers(_KERNELS),
    "lear": lambda _: Calibrated(Ensemble(_LEARS, EqualWeights()), HourlyErrors()),
    "unranked_ensemble": lambda settings: _ensemble(_UNRANKED, settings),
    "power_ensemble": _recommended,
    **constant_makers({AFTER_EXAA: AfterExaa(), EXAA: AfterExaa(corrects=False)}),
}
REGISTERED_AS = {name.removeprefix("power_"): name for name in ("naive", *MODELS) if name not in EXAA_MODELS}
"""For each name in the power tables and settings, the name that `make_model` takes. Without EXAA's."""
