"""The ECB's data service."""

from ttf_pipeline.sources.services.client import TransientError
from ttf_pipeline.sources.source import Reply, Request

_HEADER_BYTES = 2000


def fetch_rates(request: Request) -> list[Reply]:
    body = request.client.get(
        f"{request.services.ecb_url}/service/data/EXR/D.USD+GBP.EUR.SP00.A",
        {"format": "csvdata", "detail": "dataonly", "startPeriod": request.since.isoformat()},
        check=_validate_rates,
        empty_statuses=(204, 404),
    )
    return [Reply("ecb.csv", body)]


def _validate_rates(body: bytes) -> None:
    if body.strip() and b"OBS_VALUE" not in body[:_HEADER_BYTES]:
        raise TransientError("the reply is not a table of rates")
