"""Daily futures prices in each layout go to the right contract."""

from datetime import UTC, date, datetime

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.market.calendar import front_contract
from ttf_pipeline.market.contract import Contract
from ttf_pipeline_tests.sample_files import read_text, weekdays

DAYS = weekdays(date(2023, 1, 16), date(2023, 4, 14))


def price(contract, day):
    return round(30 + 2 * (contract.month % 3) + contract.month + day.day / 10, 3)


def curve(first_month, blank_after_expiry=False, header="date,M1,M2,M3,M4"):
    lines = [header]
    for day in DAYS:
        months = [first_month(day).shifted(ahead) for ahead in range(4)]
        cells = ["" if blank_after_expiry and m < front_contract(day) else str(price(m, day)) for m in months]
        lines.append(",".join([str(day), *cells]))
    return "\n".join(lines)


def next_month(day):
    return Contract.containing(day).shifted(1)


def test_a_front_series_changes_contract_on_the_day_after_expiry(tmp_path):
    content = "Date,Open,High,Low,Close,Volume\n2023-01-30,0,56,,55.156,0\n2023-01-31,56,58,55,57.352,9\n"
    bars, _ = read_text("ttf", tmp_path, content)
    assert bars.drop(
        "date", "vwap_eur_mwh", "window_vwap_eur_mwh", "provisional", "first_close_eur_mwh"
    ).rows() == [
        ("2023-02", "front", 55.156, None, 56, None, None, datetime(2023, 1, 30, 17, tzinfo=UTC)),
        ("2023-03", "front", 57.352, 56, 58, 55, 9, datetime(2023, 1, 31, 17, tzinfo=UTC)),
    ]


@pytest.mark.parametrize(
    "content",
    [
        curve(next_month, blank_after_expiry=True),
        curve(next_month, blank_after_expiry=True, header="date,TTF M+1,TTF M+2,TTF M+3,TTF M+4"),
        curve(next_month),
        curve(front_contract),
        curve(front_contract, header="date,TFMBMc1,TFMBMc2,TFMBMc3,TFMBMc4"),
    ],
    ids=["calendar", "other names", "prices after expiry", "shifts at expiry", "terminal"],
)
def test_every_cell_of_a_curve_goes_to_its_own_contract(tmp_path, content):
    bars, _ = read_text("ttf", tmp_path, content)
    assert bars["date"].unique().to_list() == DAYS
    for day, contract, close in bars.select("date", "contract", "close_eur_mwh").rows():
        assert close == price(Contract.from_text(contract), day)
        assert contract >= str(front_contract(day))


def test_a_curve_that_does_not_show_when_it_shifts_gets_a_warning_and_obeys_the_flag(tmp_path):
    content = "date,M1,M2\n2023-01-31,57,58\n"
    bars, file = read_text("ttf", tmp_path, content)
    assert bars.select("contract", "close_eur_mwh").rows() == [("2023-03", 58)]
    assert "--curve front" in file.warnings[0]
    assert read_text("ttf", tmp_path, content, curve="front")[0]["contract"].to_list() == [
        "2023-03",
        "2023-04",
    ]


@pytest.mark.parametrize(
    "content",
    [
        "date,contract,settle\n2023-01-16,Feb-23,55\n2023-01-16,H23,56\n2023-01-16,Q2-23,57\n",
        "date,which,settle\n2023-01-16,Feb-23,55\n2023-01-16,H23,56\n",
        "date,Feb-23,Mar-23,Cal-24\n2023-01-16,55,56,57\n",
        "date,tenor,price\n2023-01-16,M1,55\n2023-01-16,M2,56\n",
        "date,ric,close\n2023-01-16,TFMBMc1,55\n2023-01-16,TFMBMc2,56\n2023-01-16,NGLNMc1,140\n",
    ],
)
def test_contracts_in_rows_or_across_the_columns(tmp_path, content):
    bars, _ = read_text("ttf", tmp_path, content)
    assert bars.select("contract", "close_eur_mwh").rows() == [("2023-02", 55), ("2023-03", 56)]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("ttf_2023_06.csv", {}, ("2023-06", "contract")),
        ("prices.csv", {"contract": "Jun-23"}, ("2023-06", "contract")),
        ("ttf_2023_06.csv", {"contract": "front"}, ("2023-02", "front")),
        ("export_2023_01.csv", {}, ("2023-02", "front")),
    ],
)
def test_one_series_takes_its_contract_from_the_flag_or_the_name(tmp_path, name, flags, expected):
    bars, _ = read_text("ttf", tmp_path, "Datum,Prijs per MWh\n2023-01-16,55\n", name, **flags)
    assert bars.select("contract", "kind").rows() == [expected]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("date,close,ticker\n2023-01-16,140,NGLNMc1\n", "a.csv", "ttf add nbp"),
        (
            "date,contract,close\n2023-01-16,Feb-23,55\n2023-01-17,Fbe-23,55\n",
            "a.csv",
            "row 3: .*is no contract",
        ),
        ("date,close\n2023-01-16,55\n", "ttf_quarter.csv", "--contract front"),
        ("time,price\n2023-01-16 9:00,55\n2023-01-16 9:01,56\n2023-01-16 9:02,57\n", "a.csv", "'quantity'"),
    ],
)
def test_another_product_is_refused(tmp_path, content, name, message):
    with pytest.raises(InputError, match=message):
        read_text("ttf", tmp_path, content, name)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("date,close\n2023-01-16,0.055\n", "implausible"),
        (
            "date,close\n2023-01-16,55\n2023-01-17,555\n2023-01-18,56\n",
            "from 55 to 555 on 2023-01-17 (row 3)",
        ),
        ("date,close\n2023-01-13,55\n2023-01-14,55\n", "1 price dated in weekends"),
    ],
)
def test_odd_prices_get_a_warning(tmp_path, content, warning):
    assert warning in read_text("ttf", tmp_path, content)[1].warnings[0]


def test_nbp_stays_in_pence(tmp_path):
    bars, _ = read_text("nbp", tmp_path, "date,close (GBP/therm)\n2023-01-16,1.405\n")
    assert bars["close_p_therm"].to_list() == [140.5]
