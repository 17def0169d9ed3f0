"""The morning report in a browser: at a desk, on a phone, in the dark and on paper."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from ttf_pipeline.report import book, curve, power, risk, skill, storage
from ttf_pipeline.report.page import render
from ttf_pipeline.report.tiles import tiles
from ttf_pipeline_tests.helpers import wait_until
from ttf_pipeline_tests.report.sample_data import BOOKS, DAYS, empty_tables, full_data, noise, rows

DESK, PHONE, PAPER = ({"width": w, "height": h} for w, h in ((1366, 768), (390, 844), (718, 1040)))
SECTIONS = [
    *("Profit", "Risk", "Curve", "Months ahead", "Day-ahead and NBP", "Power", "Storage", "Track record"),
    *("Benchmarks", "Calibration", "Prices", "TTF against NBP", "Exploration", "Studies", "Look-ahead"),
]
PAST_THE_EDGE = """() => [...document.querySelectorAll("td, th, p, h3, .main-svg")].filter((part) => {
    const edge = (part.closest(".card") ?? document.body).getBoundingClientRect().right;
    const overflows = part.matches("td") && part.scrollWidth > part.clientWidth + 1;
    return overflows || part.getBoundingClientRect().right > edge + 1;
}).map((part) => part.textContent.slice(0, 40))"""


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    """One tab for all tests, as Plotly takes seconds to load. It opens at 07:30 on the forecast's day."""
    file = tmp_path_factory.mktemp("page") / "report.html"
    file.write_text(render(full_data()), encoding="utf-8")
    page, trouble = browser.new_context(offline=True, viewport=DESK).new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.clock.set_fixed_time(datetime(2024, 3, 26, 6, 30, tzinfo=UTC))
    page.goto(file.as_uri(), timeout=120_000)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    yield page
    assert trouble == []


def with_tables(**tables):
    return replace(full_data(), tables=full_data().tables | tables)


def cells(parts, title):
    return next(part.rows for part in parts if part.title.startswith(title))


def test_every_section_is_drawn(page):
    assert page.locator("h2").all_inner_texts() == SECTIONS
    assert page.locator(".chart:has(.trace)").count() == page.locator(".chart").count() > 15
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_the_first_screen_answers_the_desk_and_nothing_lies_past_the_edge(page, size):
    page.set_viewport_size(size)
    answers = {
        ".alert.breach": f"the net volume of {BOOKS[0]} is 560,000 MWh, 112 %",
        "#move-tile": "25.00 EUR/MWh +1.00 (+4.2 %)",
        "#profit-tile": "-1,234,567 EUR",
        "#risk-tile.breach": "2,500,000 EUR Breached",
        "#forecast-tile": "25.25 EUR/MWh 90 % interval 23.61 to 26.89",
        ".first tr:has-text('Summer 2024')": "30.00 +1.00",
    }
    for selector, answer in answers.items():
        box = page.locator(selector).bounding_box()
        assert answer in " ".join(page.inner_text(selector).split())
        assert box["y"] + box["height"] < size["height"]
    assert not page.is_visible("text=282 older prices")
    folded = page.locator("details:not([open])").element_handles()
    page.evaluate("(all) => all.forEach((details) => (details.open = true))", folded)
    # The charts follow a resized window a moment later.
    wait_until(lambda: not page.evaluate(PAST_THE_EDGE), 60, lambda: page.evaluate(PAST_THE_EDGE))
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    page.evaluate("(all) => all.forEach((details) => (details.open = false))", folded)


def luminance(colour):
    channels = [int(value) / 255 for value in re.findall(r"\d+", colour)[:3]]
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def colours(page, selector, style):
    script = "(all, style) => all.map((part) => getComputedStyle(part)[style])"
    return set(page.eval_on_selector_all(selector, script, style))


def test_a_forced_dark_mode_leaves_the_charts_as_they_are(page):
    page.locator(".chart").first.scroll_into_view_if_needed()
    box, session = page.locator(".chart").first.bounding_box(), page.context.new_cdp_session(page)
    # The edges blend with the card, which does turn dark.
    inside = {"x": box["x"] + 2, "y": box["y"] + 2, "width": box["width"] - 4, "height": box["height"] - 4}
    before = page.screenshot(clip=inside)
    session.send("Emulation.setAutoDarkModeOverride", {"enabled": True})
    forced = page.screenshot(clip=inside)
    session.send("Emulation.setAutoDarkModeOverride", {})
    assert forced == before


def test_in_the_dark_every_chart_has_the_contrast_that_wcag_asks(page):
    page.emulate_media(color_scheme="dark")
    wait_until(lambda: page.evaluate("charts[0].layout.paper_bgcolor") != "#ffffff", 60, "a dark chart")
    page.wait_for_selector("body[data-drawn]")
    (ground,) = map(luminance, colours(page, "figure", "backgroundColor"))
    texts = colours(page, ".chart text", "fill") | colours(page, "td, h3", "color")
    assert ground < 0.05
    assert min(map(luminance, texts)) + 0.05 > 4.5 * (ground + 0.05)
    assert min(map(luminance, colours(page, ".js-line", "stroke"))) + 0.05 > 3 * (ground + 0.05)


def test_on_paper_the_first_page_stands_alone_and_nothing_is_folded_or_clipped(page):
    pdf = page.pdf(prefer_css_page_size=True, outline=True, tagged=True).decode("latin-1")
    # The outline gives each heading's page.
    sheets = dict(re.findall(r"/Title \(((?:\\.|[^)])*)\)\s*/Dest \[(\d+) 0 R", pdf))
    first_page = {title for title, sheet in sheets.items() if sheet == sheets["For Tuesday 26 March 2024"]}
    assert first_page >= {"The coming trading days", "Inputs, when this page was made on 26 Mar 2024"}
    assert {*SECTIONS} <= sheets.keys() - first_page
    assert not page.is_visible("text=282 older prices")

    page.wait_for_selector("body[data-drawn]")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.set_viewport_size(PAPER)
    page.emulate_media(media="print")
    assert page.locator("details:not([open])").count() == 0
    assert page.evaluate(PAST_THE_EDGE) == []
    assert (
        page.evaluate("document.querySelector('.first').getBoundingClientRect().bottom + scrollY")
        < PAPER["height"]
    )
    assert max(map(luminance, colours(page, ".xtick text", "fill"))) < 0.05


def test_a_page_that_is_read_later_says_that_it_is_out_of_date(page):
    def marked():
        page.evaluate("markWhatHasPassed()")
        return [page.is_visible(part) for part in ("#overdue", ".stale", "#other-forecasts .alert >> nth=1")]

    assert marked() == [False] * 3
    assert "Last forecast, out of date by 14 days: NBP" in page.inner_text("#other-forecasts")
    # Midnight in Amsterdam.
    page.clock.set_fixed_time(datetime(2024, 3, 26, 23, tzinfo=UTC))
    assert marked() == [True] * 3


def test_the_moves_name_next_summer_and_give_a_stale_price_no_change():
    shown = curve.moves_card(full_data()).rows
    assert [row[0].removeprefix("TTF ") for row in shown] == [
        *("Apr 2024", "May 2024", "Q2 2024", "Summer 2024", "Winter 2024/25", "Cal 2025 (stale)")
    ]
    assert shown[-1][1:] == ["33.00", "", ""]


def test_each_book_has_its_largest_contributor_net_of_its_trades_and_its_worst_stress():
    parts = risk.risk(full_data()).parts
    largest = [[name, "TTF Summer 2024", "+400,000", "3,000,000", "75 %"] for name in BOOKS]
    assert cells(parts, "Each book's largest") == largest
    assert cells(parts, "Each book's worst")[0][1:] == ["The move of 2022-08-26 to 2022-09-02", "-9,000,000"]
    assert cells(parts, "Breaches")[0][1] == "Ours (scenarios)"


def test_a_months_profit_counts_its_own_days():
    days = sum(day.month == 3 for day in DAYS)
    total = book.profit(full_data()).parts[0].rows[-1]
    assert total[-2:] == [f"{-1_234_567 * days:,}", f"{-1_234_567 * 20:,}"]


def test_among_many_books_a_breach_stays_on_the_first_screen():
    books = {"book": [*map(str, range(20)), "total"], "var_99_eur": range(21)}
    limits = rows("risk_limits", book="0", measure="net_mwh", used_pct=101.0)
    card = book.risk_card(with_tables(risk=rows("risk", books), risk_limits=limits))
    assert [row[0] for row in card.rows] == ["0", "19", "18", "17", "16", "total"]
    assert card.alarms == {0}


def test_an_earlier_days_limits_do_not_pass_for_todays():
    data = with_tables(risk_limits=full_data()["risk_limits"].with_columns(origin_date=DAYS[-2]))
    assert tiles(data)[-1].detail == "No limit is checked"
    assert "Limit used" not in book.risk_card(data).headings


def test_books_stand_apart_from_prices_in_the_track_record():
    parts = skill.track_record(full_data()).parts
    assert [row[0] for row in cells(parts, "Next-day")] == ["TTF month-ahead", "Power DK1"]
    # The outcomes are standard normal around the mean, and the 5 % quantile is 1.645 below it.
    breaches = sum(error < -1.645 for error in noise(60))
    assert cells(parts, "The issued")[0][:4] == ["total", "live", "60", str(breaches)]


def test_a_power_market_and_its_scores_have_plain_names():
    section = power.power(full_data())
    chart, scores = section.parts
    assert section.intro.startswith("Power DK1 on 2024-03-26: ")
    assert chart.title == "Power DK1 on Tuesday 26 March 2024"
    first = dict(zip(scores.headings, scores.rows[0], strict=True))
    assert (first["Market"], first["In the 90 % interval (%)"]) == ("Power DK1", "90.0")


def test_a_spread_has_plain_names_and_an_interval_for_each_horizon():
    horizons = {"horizon": [10, 1], "mean": [5.0, 0.0]}
    spreads = rows("curve_spreads", {"spread": ["German power 2024-SUM less TTF 2024-WIN"]}, horizons)
    (row,) = cells(curve.curve(with_tables(curve_spreads=spreads)).parts, "The main spreads")
    assert row[0] == "German power Summer 2024 less TTF Winter 2024/25"
    assert row[2:4] == ["-1.64 to 1.64", "3.36 to 6.64"]


def test_regimes_have_plain_names_and_dates():
    by_regime = cells(skill.benchmarks(full_data()).parts, "CRPS against")
    assert by_regime[0][0] == "The crisis, 15 Sep 2021 to 19 Sep 2022"


def test_storage_that_runs_past_the_prices_is_headed_with_their_day():
    section = storage.storage(full_data())
    assert section.parts[0].title.startswith("EU: 60.0 % on 25 Mar 2024")
    assert "270 days after the prices" in section.intro


@pytest.mark.parametrize("kept", [(), ("pnl",), ("risk",), ("curve_forecast",), ("track_record",)])
def test_a_page_needs_no_table_beside_another(kept):
    tables = empty_tables() | {name: full_data()[name] for name in kept}
    text = render(replace(full_data(), tables=tables))
    assert "There is no TTF forecast" in text
    assert text.count("<section") == len(kept)
