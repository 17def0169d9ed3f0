"""Open-Meteo's archive of past weather."""

from datetime import timedelta

from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.services.client import json_object
from ttf_pipeline.sources.source import Reply, Request


def daily_means(request: Request) -> list[Reply]:
    services = request.services
    params: dict[str, str | float] = {
        "latitude": services.latitude,
        "longitude": services.longitude,
        "start_date": request.since.isoformat(),
        "end_date": (request.today - timedelta(days=1)).isoformat(),
        "daily": "temperature_2m_mean",
        "timezone": MARKET_ZONE,
    }
    body = request.client.get(f"{services.open_meteo_url}/v1/archive", params, check=json_object)
    return [Reply("open-meteo.json", body)]
