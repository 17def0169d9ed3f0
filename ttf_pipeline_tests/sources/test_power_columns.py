"""Each rule that chooses a power file's columns has a case on which it fires, and a near miss."""

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.power.columns import select_columns
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.sheet import Sheet

SEVERAL = "several columns could hold the price"
NO_PRICE = "holds no price"
SMARD = "Datum von,Photovoltaik Prognose [MWh]"


def case(header, expected, rows=None, name="export.csv", zone=None, of_exaa=False, **flags):
    """`expected` is the column taken for each item, or a part of the error. `rows` follow their time."""
    header = header if header.startswith("Datum") else f"time,{header}"
    rows = rows or [",".join(["50"] * header.count(","))] * 2
    text = "\n".join([header, *(f"2025-11-20 1{hour}:00,{row}" for hour, row in enumerate(rows))])
    return text, name, zone, of_exaa, AddOptions(**flags), expected


def price(*columns, **forecasts):
    return {"price": " and ".join(columns), **forecasts}


# A rule's name, then the case on which it fires, then the near miss.
RULES = {
    "is_price": (case("a (EUR/MWh),b", price("a (EUR/MWh)")), case("a (MW),b", price("b"))),
    "can_be_price": (case("Base load", price("Base load")), case("Grid load", NO_PRICE)),
    "is_zone_price": (case("DE,Oslo", price("DE"), zone="DE"), case("DE x,Oslo", SEVERAL, zone="DE")),
    "stated_beside_table": (
        case("x,unit", NO_PRICE, ["50,MWh"] * 2),
        case("x,unit,currency", price("x"), ["50,MWh,EUR"] * 2),
    ),
    "is_generic": (
        case("Day-ahead (MW)", {"solar": "Day-ahead (MW)"}, name="solar.csv"),
        case("Day-ahead hydro (MW)", NO_PRICE, name="solar.csv"),
    ),
    "item_in_file_name": (
        case("value", {"wind": "value"}, name="wind_forecast.csv"),
        case("value", price("value"), name="wind_price_forecast.csv"),
    ),
    "items_by_type": (
        case("type,forecast", {"solar": "forecast", "wind": "forecast"}, ["solar,5", "wind,6"]),
        case("type,forecast", price("forecast"), ["firm,5", "final,6"]),
    ),
    "keep_exaa": (
        case("EXAA price,EPEX price", price("EXAA price"), of_exaa=True),
        case("EEX price,EPEX price", SEVERAL, of_exaa=True),
    ),
    "drop_exaa": (case("EXAA price,EPEX price", price("EPEX price")), case("EEX price,EPEX price", SEVERAL)),
    "refuse_several_zones": (case("DE,NL", "holds several zones"), case("DE,NL,price", price("price"))),
    "keep_zone": (case("DE,NL", price("NL"), zone="NL"), case("DE,NL", "no column of 'FR'", zone="FR")),
    "is_unknown_zone_price": (
        case("NL,Oslo", "no column of 'DE'", zone="DE"),
        case("NL,price", price("price"), zone="DE"),
    ),
    "apply_choice": (
        case("price,load_da", {"load": "load_da"}, column="load_da"),
        case("price,x,load_da", price("x", load="load_da"), column="x"),
    ),
    "is_other_price: another market": (
        case("Intraday price,EPEX price", price("EPEX price")),
        case("EEX price,EPEX price", SEVERAL),
    ),
    "is_other_price: a statistic": (case("x,high", price("x")), case("x,higher", SEVERAL)),
    "with_usual_price_name": (
        case("price,spot price", price("spot price")),
        case("my price,our price", SEVERAL),
    ),
    "prefer_euros": (case("a price,b price €", price("b price €")), case("a price EUR,b price €", SEVERAL)),
    "prefer_day_ahead": (
        case("a price,b price DA", price("b price DA")),
        case("a price,b price DB", SEVERAL),
    ),
    "is_renamed_zone": (
        case("DE-AT-LU,DE-LU", price("DE-AT-LU", "DE-LU"), ["50,", ",60"], zone="DE"),
        case("DE-AT-LU,DE-LU", SEVERAL, ["50,", "50,60"], zone="DE"),
    ),
    "is_amount": (
        case("wind forecast (MW)", {"wind": "wind forecast (MW)"}),
        case("wind forecast (%)", NO_PRICE),
    ),
    "is_other_series": (
        case("price,residual load forecast", price("price")),
        case("price,total load forecast", price("price", load="total load forecast")),
    ),
    "is_called_forecast": (
        case("price,load_da", price("price", load="load_da")),
        case("price,load", price("price")),
    ),
    "is_forecast_file: by its name": (
        case("load", {"load": "load"}, name="forecast.csv"),
        case("load", NO_PRICE, name="week_forecast.csv"),
    ),
    "is_forecast_file: by an issue time": (
        case("load", {"load": "load"}, issued_at="08:00"),
        case("load", NO_PRICE),
    ),
    "is_actuals_export": (
        case(SMARD, NO_PRICE, name="Realisierte_Erzeugung.csv"),
        case(SMARD, {"solar": "Photovoltaik Prognose [MWh]"}, name="Erzeugung.csv"),
    ),
    "one_column_per_item": (
        case("load forecast,load_da", {"load": "load_da"}),
        case("load forecast,load prognosis", {"load": "load forecast"}),
    ),
    "drop_totals: of wind": (
        case("wind_da,won_da,woff_da", {"wind_onshore": "won_da", "wind_offshore": "woff_da"}),
        case("wind_da,won_da", {"wind": "wind_da", "wind_onshore": "won_da"}),
    ),
    "drop_totals: of wind and solar": (
        case("wind_pv_da,pv_da,wind_da", {"solar": "pv_da", "wind": "wind_da"}),
        case("wind_pv_da,pv_da", {"wind_and_solar": "wind_pv_da", "solar": "pv_da"}),
    ),
}


@pytest.mark.parametrize("case", [0, 1], ids=["fires", "near miss"])
@pytest.mark.parametrize("rule", RULES)
def test_rule(tmp_path, rule, case):
    text, name, zone, of_exaa, options, expected = RULES[rule][case]
    (tmp_path / name).write_text(text + "\n", "utf-8")
    sheet = Sheet.whole(InputFile(tmp_path / name, name, name, options))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            select_columns(sheet, zone, of_exaa)
    else:
        prices, forecasts = select_columns(sheet, zone, of_exaa)
        taken = price(*(column.name for column in prices)) if prices else {}
        assert taken | {column.item: column.name for column in forecasts} == expected
