"""A column's unit decides what it can be, and what a reading leaves out is named."""

from datetime import date

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.measures import measure_of
from ttf_pipeline_tests.sample_files import read_text, weekdays

DAYS = weekdays(date(2024, 5, 1), date(2024, 7, 31))
LINES = [f"{day},{30 + n / 8}" for n, day in enumerate(DAYS)]


def long_file(**changed):
    lines = ["date,close", *LINES]
    for row, line in changed.items():
        lines[int(row.removeprefix("row")) - 1] = line
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("measure", "names"),
    [
        (
            "price",
            ["SpotIndexEUR_MWh", "INDEXEUR_MWH", "Prijs per MWh", "Close (€)", "Value (NOK/MWh)", "p/therm"],
        ),
        ("power", ["Wind [MW]", "LoadMW", "flow_gwh_d"]),
        ("energy", ["Volume (MWh)", "storage_twh"]),
        ("percentage", ["%Change", "storage_pct_full", "Full (%)"]),
        ("count", ["Open Int", "open_interest", "Vol."]),
        ("change", ["Change"]),
        (None, ["Close", "Open", "TTF", "C", "price_k", "Volume weighted average"]),
    ],
)
def test_what_a_name_measures(measure, names):
    assert list(map(measure_of, names)) == [measure] * len(names)


@pytest.mark.parametrize("source", ["ttf", "brent", "temperature"])
@pytest.mark.parametrize("column", ["Wind (MW)", "Open Interest", "Change %"])
@pytest.mark.parametrize("flags", [{}, {"column": "2"}, {"column": "2", "unit": "EUR/MWh"}])
def test_no_flag_makes_it_something_else_and_none_is_advised(tmp_path, source, column, flags):
    with pytest.raises(InputError, match=r"is in MW|is a count|is in %") as refusal:
        read_text(source, tmp_path, f"date,{column}\n2024-05-02,30\n", **flags)
    assert "--" not in str(refusal.value)


def test_a_flag_corrects_a_unit_of_the_same_kind_with_a_warning(tmp_path):
    frame, file = read_text("ttf", tmp_path, "date,close (EUR/MWh)\n2024-05-02,3\n", unit="ct/kWh")
    assert frame["close_eur_mwh"].item() == 30
    assert "Took ct/kWh, as --unit says" in file.warnings[0]


@pytest.mark.parametrize("flags", [{}, {"column": "storage (%)"}, {"column": "fill (TWh)"}])
def test_a_percentage_is_never_a_stock(tmp_path, flags):
    text = "date,storage (%),consumption (GWh),fill (TWh)\n2024-05-02,70,900,175\n"
    frame, file = read_text("storage", tmp_path, text, region="DE", **flags)
    assert frame["stored_twh", "full_pct"].row(0) == (175, 70)
    assert "Did not use the numbers in 'consumption (GWh)'." in file.notes


@pytest.mark.parametrize("source", ["ttf", "ttf_day_ahead"])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-05-14,#REF!", "'#REF!' is not a number"),
        ("#REF!,31", "'#REF!' is not a date"),
        ("2024-05-41,31", "is not a date"),
        ("2024-05-14,-31", "must be above 0"),
        ("2024-05-14,31,125", "3 cells"),
        ('2024-05-14,"31', "quotation mark"),
    ],
)
def test_one_bad_row_of_a_long_file_is_set_aside_and_named(tmp_path, source, line, cause):
    frame, file = read_text(source, tmp_path, long_file(row11=line))
    assert frame["date", "close_eur_mwh"].rows() == [(d, 30 + n / 8) for n, d in enumerate(DAYS) if n != 9]
    (warning,) = file.warnings
    assert warning.startswith("Set aside row 11: ")
    assert cause in warning


def test_of_two_prices_for_one_day_neither_counts(tmp_path):
    frame, file = read_text("ttf", tmp_path, long_file() + "2024-05-14,35\n")
    assert frame["date"].to_list() == DAYS[:9] + DAYS[10:]
    assert [warning[:16] for warning in file.warnings] == ["Set aside row 11", "Set aside row 68"]


def test_many_bad_rows_refuse_the_file(tmp_path):
    with pytest.raises(InputError, match=r"row 5: .*'x' is not a number"):
        read_text("ttf", tmp_path, long_file(**{f"row{n}": f"{DAYS[n - 2]},x" for n in (5, 6, 7)}))


def test_a_zero_is_no_price_and_costs_no_other_price_of_its_row(tmp_path):
    frame, file = read_text("ttf", tmp_path, "date,M1,M2\n2024-05-02,30,0\n2024-05-03,31,32\n")
    assert frame["close_eur_mwh"].to_list() == [30, 31, 32]
    assert file.warnings == ["Left out 1 price of 0, in row 2."]
