"""Open-Meteo's archives of past weather and of earlier model runs."""

from datetime import date, timedelta

from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.settings.power import Place
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.services.client import json_object
from ttf_pipeline.sources.source import Reply, Request

HOURLY = {"wind_speed_unit": "ms", "timezone": "GMT"}


def get(request: Request, url: str, place: Place | Services, first: date, last: date, **query: str) -> bytes:
    """The reply for one place, from the first to the last day inclusive."""
    where = {"latitude": place.latitude, "longitude": place.longitude}
    when = {"start_date": str(first), "end_date": str(last)}
    return request.client.get(url, {**where, **when, **query}, check=json_object)


def fetch_daily_means(request: Request) -> list[Reply]:
    url, yesterday = f"{request.services.open_meteo_url}/v1/archive", request.today - timedelta(days=1)
    query = {"daily": "temperature_2m_mean", "timezone": MARKET_ZONE}
    return [Reply("open-meteo.json", get(request, url, request.services, request.since, yesterday, **query))]
