"""Day-ahead prices from Energinet's Energi Data Service, and from Energy-Charts, which has SMARD's."""

from datetime import timedelta

from ttf_pipeline.market.delivery import QUARTERS_FROM
from ttf_pipeline.sources.services.client import ServiceError, json_object
from ttf_pipeline.sources.source import Reply, Request, zipped


def fetch_dk1(request: Request) -> list[Reply]:
    """One call for each dataset, however long the range: Energinet allows one a minute."""
    after_tomorrow = request.today + timedelta(days=2)
    datasets = (
        ("Elspotprices", "HourUTC", "SpotPriceEUR", request.since, min(QUARTERS_FROM, after_tomorrow)),
        ("DayAheadPrices", "TimeUTC", "DayAheadPriceEUR", max(request.since, QUARTERS_FROM), after_tomorrow),
    )
    replies = []
    for dataset, time, price, start, end in datasets:
        if start >= end:
            continue
        query: dict[str, str | int] = {
            "start": f"{start}T00:00",
            "end": f"{end}T00:00",
            "filter": '{"PriceArea":["DK1"]}',
            "columns": f"{time},PriceArea,{price}",
            "sort": f"{time} ASC",
            "limit": 0,
        }
        url = f"{request.services.energinet_url}/dataset/{dataset}"
        body = request.client.get(url, query, check=json_object, calls_per_minute=1)
        records = json_object(body).get("records")
        if not isinstance(records, list):
            raise ServiceError(f"Energinet's reply for {dataset} has no list of records")
        if records:
            replies.append(Reply(f"{dataset}_{start}.json", body))
    return replies


def fetch_zones(request: Request) -> list[Reply]:
    """One call for each zone, however long the range: Energy-Charts allows two a minute."""
    url, replies = f"{request.services.energy_charts_url}/v2/price", []
    for zone in request.services.power_zones:
        query = {"bzn": zone, "start": str(request.since), "end": str(request.today + timedelta(days=1))}
        body = request.client.get(url, query, check=json_object, calls_per_minute=2)
        data = json_object(body).get("data")
        if not isinstance(data, list) or not data:
            raise ServiceError(f"Energy-Charts' reply for {zone} has no list of prices")
        replies.append(Reply(f"{zone}.json", body))
    # The archive keeps each reply under the name of its zone.
    return [zipped("zones.zip", replies)] if replies else []
