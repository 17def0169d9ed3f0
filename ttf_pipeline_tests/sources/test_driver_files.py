from datetime import UTC, date, datetime

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline_tests.sample_files import read_text

DAY = date(2024, 3, 13)
EXPORT = '"Gas Day Start";"Gas in storage (TWh)";"Full (%)"\n"2024-03-13";"170.2";"-"\n'


def utc(day, hour, minute=0):
    return datetime(2024, 3, day, hour, minute, tzinfo=UTC)


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (EXPORT, {"region": "germany"}, ("DE", 170.2, None)),
        (
            "# Gas Infrastructure Europe\n# Austria\n# date\tpercent full\n2024-03-13\t68.4\n",
            {},
            ("AT", None, 68.4),
        ),
        (
            "code,gasDayStart,gasInStorage,full\neu,2024-03-13,700,61\nne,2024-03-13,110,33\n",
            {},
            ("EU", 700, 61),
        ),
        (
            "country,date,stock (GWh)\nItaly,2024-03-13,115000\nFR,2024-03-13,5\n",
            {"region": "IT"},
            ("IT", 115, None),
        ),
        ("code,date,status,full\nNL,2024-03-13,E,55\nNL,2024-03-14,N,0\n", {}, ("NL", None, 55)),
    ],
)
def test_storage_is_known_the_next_evening_and_missing_is_not_zero(tmp_path, content, flags, expected):
    rows = read_text("storage", tmp_path, content, **flags)[0]
    assert rows[:, :"known_at"].rows() == [(DAY, *expected, utc(14, 18, 30))]


@pytest.mark.parametrize(
    "header",
    [
        "injection,withdrawal,workingGasVolume,injectionCapacity,withdrawalCapacity",
        "Injection (GWh/d),Withdrawal (GWh/d),Working gas volume (TWh),Injection capacity (GWh/d),"
        "Withdrawal capacity (GWh/d)",
        "injection_gwh_per_day,withdrawal_gwh_per_day,working_gas_volume_twh,injection_capacity_gwh_per_day,"
        "withdrawal_capacity_gwh_per_day",
    ],
)
def test_storage_keeps_its_flows_and_capacity(tmp_path, header):
    text = f"code,date,full,netWithdrawal,{header}\nDE,2024-03-13,68,1238,33.5,1271.5,248.8,4274,-\n"
    rows, file = read_text("storage", tmp_path, text)
    assert (rows[:, "injection_gwh":].row(0), file.warnings) == ((33.5, 1271.5, 248.8, 4274, None), [])


def test_a_flow_is_converted_or_else_left_out_with_a_warning(tmp_path):
    text = "code,date,full,injection (MWh),withdrawal (mcm),injection capacity\nDE,2024-03-13,68,33500,9,x\n"
    rows, file = read_text("storage", tmp_path, text)
    assert rows["full_pct", "injection_gwh", "withdrawal_gwh"].row(0) == (68, 33.5, None)
    assert file.warnings[0] == "Left out 'withdrawal (mcm)': it is in mcm."
    assert file.warnings[1].startswith("Left out 'injection capacity': row 2: ")


def test_storage_without_a_country_is_refused_whatever_its_name(tmp_path):
    with pytest.raises(InputError, match="--region NL"):
        read_text("storage", tmp_path, EXPORT, "storage_nl.csv")


def test_the_eus_stock_given_as_a_countrys_gets_a_warning(tmp_path):
    _, file = read_text("storage", tmp_path, EXPORT.replace("170.2", "700"), region="DE")
    assert "implausible for DE" in file.warnings[0]


@pytest.mark.parametrize(
    ("content", "name", "flags"),
    [
        ("Date,CYP,GBP,\n2024-03-13,N/A,0.8,\n", "a.csv", {}),
        ("Date, GBP, \n13 March 2024, 0.8, \n", "a.csv", {}),
        ("FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE\nD,GBP,2024-03-13,0.8\n", "a.csv", {}),
        ("DATE,Pound sterling (EXR.D.GBP.EUR.SP00.A)\n2024-03-13,0.8\n", "a.csv", {}),
        ("date,gbp_per_eur\n2024-03-13,0.8\n", "a.csv", {}),
        ("Date,Price,Low\n2024-03-13,0.8,0.7\n", "EUR_GBP Historical Data.csv", {}),
        ("Date,Close\n2024-03-13,1.25\n", "GBPEUR=X.csv", {}),
        ("date,rate\n2024-03-13,1.25\n", "a.csv", {"currency": "gbp", "unit": "EUR/GBP"}),
    ],
)
def test_rates_are_units_for_one_euro_known_at_four(tmp_path, content, name, flags):
    assert read_text("fx", tmp_path, content, name, **flags)[0].rows() == [
        (DAY, "GBP", 0.8, utc(13, 15), None)
    ]


def test_a_currency_that_is_missing_at_both_ends_is_kept(tmp_path):
    lines = (
        f"2024-{m:02}-{d:02},0.8,{7.5 if m == 4 else 'N/A'}\n" for m in range(1, 8) for d in range(1, 29)
    )
    rates, _ = read_text("fx", tmp_path, "Date,GBP,HRK\n" + "".join(lines))
    assert rates.filter(currency="HRK").height == 28


def test_rates_of_an_unnamed_or_inverted_currency_do_not_pass_silently(tmp_path):
    with pytest.raises(InputError, match="--currency GBP"):
        read_text("fx", tmp_path, "date,rate\n2024-03-13,0.8\n")
    assert "--unit EUR/GBP" in read_text("fx", tmp_path, "date,GBP\n2024-03-13,1.17\n")[1].warnings[0]


@pytest.mark.parametrize(
    ("source", "hour"), [("ttf_day_ahead", 18), ("eua", 18), ("brent", 22), ("coal", 22)]
)
def test_a_fuel_is_picked_from_several_and_known_after_the_gas_close(tmp_path, source, hour):
    prices = {"ttf_day_ahead": 25, "eua": 60, "brent": 84, "coal": 110}
    content = "date,TTF,EUA,Brent,Coal API2\n2024-03-13,25,60,84,110\n"
    assert read_text(source, tmp_path, content)[0].rows() == [(DAY, prices[source], utc(13, hour))]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("TG = mean, in 0.1 degrees\n\n# STN,YYYYMMDD,   TG,   TX\n\n  348,20240313,   50,   90\n", {}),
        ("STN,YYYYMMDD,TG\n260,20240313,50\n348,20240313,70\n", {"region": "260"}),
        (
            "latitude,longitude\n52.5,13.4\n\n"
            "time,temperature_2m_max (°C),temperature_2m_mean (°C)\n2024-03-13,9,5\n",
            {},
        ),
        ("date,temperature (°F)\n2024-03-13,41\n", {}),
        ("date,temperature\n2024-03-12 22:00:00+00:00,5\n", {}),
        (
            "time,temp\n"
            + "".join(f"2024-03-{13 + h // 24}T{h % 24:02}:00,{4 + h % 2 * 2}\n" for h in range(30)),
            {},
        ),
    ],
)
def test_temperature_is_a_whole_days_mean_in_celsius(tmp_path, content, flags):
    assert read_text("temperature", tmp_path, content, **flags)[0].rows() == [(DAY, 5, utc(14, 11))]
