"""Settings: the live services that `ttf fetch` calls."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, Field

from ttf_pipeline.settings.places import ZONE_PLACES
from ttf_pipeline.settings.power import DK1_PLACES, Place
from ttf_pipeline.settings.section import Section

_Address = Annotated[str, Field(pattern=r"^https?://[^\s/]\S*$"), AfterValidator(lambda url: url.rstrip("/"))]
_Zone = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9-]*$")]


class Services(Section):
    """The live services that `ttf fetch` calls."""

    yahoo_url: _Address = "https://query1.finance.yahoo.com"
    """The address of Yahoo Finance, which serves /v8/finance/chart."""
    ice_url: _Address = "https://www.ice.com"
    """The address of ICE, which serves /marketdata/api/productguide/charting."""
    ice_personal_use: bool = False
    """Whether to fetch TTF's whole curve from ICE. Set it only for personal use, as ICE's terms require."""
    agsi_url: _Address = "https://agsi.gie.eu"
    """The address of AGSI, which serves /api. The key comes from the environment's AGSI_API_KEY."""
    ecb_url: _Address = "https://data-api.ecb.europa.eu"
    """The address of the ECB, which serves /service/data/EXR."""
    open_meteo_url: _Address = "https://archive-api.open-meteo.com"
    """The address of Open-Meteo's observations, which serves /v1/archive."""
    energinet_url: _Address = "https://api.energidataservice.dk"
    """The address of Energinet, which serves /dataset."""
    energy_charts_url: _Address = "https://api.energy-charts.info"
    """The address of Energy-Charts, which serves /v2/price."""
    open_meteo_runs_url: _Address = "https://previous-runs-api.open-meteo.com"
    """The address of Open-Meteo's earlier model runs, which serves /v1/forecast."""
    history_start: date = date(2017, 10, 1)
    """The day from which a first fetch starts. Yahoo's TTF prices begin in October 2017."""
    overlap_days: int = Field(default=45, ge=7, le=10_000)
    """How far a later fetch reaches back before the newest row, to find revisions."""
    latitude: float = Field(default=52.1, ge=-90, le=90)
    """The latitude of the daily temperature, in degrees north; by default De Bilt's."""
    longitude: float = Field(default=5.18, ge=-180, le=180)
    """The longitude of the daily temperature, in degrees east."""
    weather_places: tuple[Place, ...] = DK1_PLACES
    """The places of `ttf fetch weather`."""
    power_zones: tuple[_Zone, ...] = Field(default=("DE-LU", "NL"), min_length=1)
    """The bidding zones of `ttf fetch power`, as Energy-Charts names them. DK1 has `ttf fetch dk1`."""
    weather_forecast_places: dict[_Zone, tuple[Place, ...]] = ZONE_PLACES
    """The places of `ttf fetch weather_forecasts`, for each bidding zone."""
    timeout_seconds: float = Field(default=30.0, gt=0, le=600)
    """The longest wait for one reply."""
    attempts: int = Field(default=4, ge=1, le=10)
    """The most attempts at one request, the first included."""
    backoff_seconds: float = Field(default=1.0, ge=0, le=60)
    """The wait after a first failure. It doubles each time."""
    longest_wait_seconds: float = Field(default=900.0, ge=0, le=3600)
    """The longest wait that a service may ask for. If it asks for more, the fetch fails."""
