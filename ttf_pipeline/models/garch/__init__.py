"""Models of the whole distribution: Berrisch and Ziel (2022), their benchmarks, and the ensemble."""

from collections.abc import Mapping

from ttf_pipeline.models.calibration import Calibrated, Conformal, Shrunk
from ttf_pipeline.models.distributions import Normal, StudentT
from ttf_pipeline.models.ensembling import CrpsWeights, Ensemble
from ttf_pipeline.models.forecaster import Forecaster
from ttf_pipeline.models.garch.arch_gjr import ArchGjr
from ttf_pipeline.models.garch.baselines import Arima, Forest, Var
from ttf_pipeline.models.garch.day_ahead import PulledCalendarGarch, PulledRangeRegression
from ttf_pipeline.models.garch.equations import DayAhead, MonthAhead
from ttf_pipeline.models.garch.intraday import HourlyGarch, HourlyRegression
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.tgarch import Tgarch
from ttf_pipeline.models.registry import constant_makers

_MEMBERS = {"range_regression": RangeRegression(), "calendar_garch": CalendarGarch()}
_HOURLY = {"range_regression": HourlyRegression(), "calendar_garch": HourlyGarch()}
_DAY_AHEAD = {
    "range_regression_day_ahead": PulledRangeRegression(),
    "calendar_garch_day_ahead": PulledCalendarGarch(),
}
_INITIAL_WEIGHTS = (0.75, 0.25)


def _daily_ensemble(members: Mapping[str, Forecaster], shrunk: Shrunk) -> Calibrated:
    weighting = CrpsWeights(first=dict(zip(members, _INITIAL_WEIGHTS, strict=True)))
    return Calibrated(Calibrated(Ensemble(members, weighting), Conformal()), shrunk)


MODELS = constant_makers(
    {
        "ensemble": _daily_ensemble(_MEMBERS, Shrunk()),
        **_MEMBERS,
        "intraday_ensemble": Calibrated(Ensemble(_HOURLY, CrpsWeights()), Conformal()),
        # The next day's point forecast is the unshrunk median, as that day's move can be forecast.
        "ensemble_day_ahead": _daily_ensemble(_DAY_AHEAD, Shrunk(next_day_share=1.0)),
        "tgarch_sst": Tgarch(MonthAhead()),
        "tgarch_sst_log": Tgarch(MonthAhead(), log=True),
        "tgarch_sst_day_ahead": Tgarch(DayAhead()),
        "tgarch_sst_day_ahead_log": Tgarch(DayAhead(), log=True),
        "arch_gjr": ArchGjr(),
        "arch_gjr_calibrated": Calibrated(Calibrated(ArchGjr(), Conformal(), name="arch_gjr"), Shrunk()),
        **{
            f"{name}_{errors}": baseline(distribution)
            for name, baseline in {"arima": Arima, "var": Var, "forest": Forest}.items()
            for errors, distribution in (("normal", Normal()), ("t", StudentT()))
        },
    }
)
