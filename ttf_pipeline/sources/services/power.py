"""Day-ahead prices from Energinet's Energi Data Service, and from Energy-Charts, which has SMARD's."""

from collections.abc import Iterator
from datetime import timedelta

from ttf_pipeline.market.delivery import QUARTERS_FROM
from ttf_pipeline.sources.services.client import ServiceError, json_object
from ttf_pipeline.sources.source import Reply, Request, zip_replies

_MAX_SPAN = timedelta(days=366)
_ENERGINET_CALLS_PER_MINUTE, _ENERGY_CHARTS_CALLS_PER_MINUTE = 1, 2


def fetch_dk1(request: Request) -> list[Reply]:
    """DK1's prices in one call for each of Energinet's datasets, however long the range."""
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
        body = request.client.get(url, query, check=json_object, calls_per_minute=_ENERGINET_CALLS_PER_MINUTE)
        records = json_object(body).get("records")
        if not isinstance(records, list):
            raise ServiceError(f"Energinet's reply for {dataset} has no list of records")
        if records:
            replies.append(Reply(f"{dataset}_{start}.json", body))
    return replies


def fetch_zones(request: Request) -> list[Reply]:
    """All zones' prices in one archive, for a check of the last days. A fetch uses `fetch_zone_years`."""
    replies = [reply for zone in request.services.power_zones for reply in fetch_zone_years(request, zone)]
    # The archive keeps each reply under the name of its zone.
    return [zip_replies("zones.zip", replies)]


def fetch_zone_years(request: Request, zone: str) -> Iterator[Reply]:
    """One zone's prices, a year to a call and oldest first."""
    url, tomorrow = f"{request.services.energy_charts_url}/v2/price", request.today + timedelta(days=1)
    has_begun, skipped_to = False, None
    # Counted back from tomorrow, the last call is never for unpublished days alone.
    for years_back in range(max(0, (tomorrow - request.since) // _MAX_SPAN), -1, -1):
        last = tomorrow - years_back * _MAX_SPAN
        first = max(request.since, last - _MAX_SPAN + timedelta(days=1))
        query = {"bzn": zone, "start": str(first), "end": str(last)}
        body = request.client.get(
            url,
            query,
            check=json_object,
            empty_statuses=(404,),
            calls_per_minute=_ENERGY_CHARTS_CALLS_PER_MINUTE,
        )
        data = json_object(body).get("data") if body else None
        if isinstance(data, list) and data:
            if skipped_to and not has_begun:
                request.warnings.append(f"Energy-Charts has no prices of {zone} up to {skipped_to}.")
            has_begun = True
            yield Reply(f"{zone}.json", body)
        elif has_begun or not years_back:
            raise ServiceError(f"Energy-Charts has no prices of {zone} from {first} to {last}")
        else:
            # A zone may be younger than the history that is asked for: DE-LU began in October 2018.
            skipped_to = last
