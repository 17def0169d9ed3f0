import re
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.products import LENGTHS, Product


@pytest.mark.parametrize(
    ("wanted", "spellings"),
    [
        ("2026-03", ["Mar-26", "MAR26", "March 2026", "2026-3", "03/2026", "Mar '26", "2026M03", "M+2"]),
        ("2026-Q3", ["Q3 26", "q3-2026", "Q326", "3Q26", "2026Q3", "Q + 2"]),
        ("2026-SUM", ["Sum26", "Summer 2026", "S+1"]),
        ("2026-WIN", ["Win26", "Winter 26/27", "WIN-2026/2027", "S+2"]),
        ("2027", ["Cal27", "CAL-2027", " 2027 ", "Y+1"]),
    ],
)
def test_spellings(wanted, spellings):
    assert {str(Product.parse(text, date(2026, 1, 15))) for text in spellings} == {wanted}


@pytest.mark.parametrize("text", ["", "Q5 26", "2026-13", "Win26/28", "Mar", "26", "Mar-26/Apr-26", "M+1"])
def test_what_names_no_product(text):
    assert Product.parse(text) is None


def test_hours_follow_the_clock_changes():
    hours = {"2026-03": 743, "2026-10": 745, "2024-02": 696, "2026-Q1": 2159, "2026-WIN": 4368, "2028": 8784}
    assert {text: Product.from_text(text).hours() for text in hours} == hours


@given(st.integers(2001, 2098), st.integers(1, 12), st.sampled_from(list(LENGTHS)))
def test_a_product_holds_its_month_and_reads_back(year, month, kind):
    product = Product.containing(Contract(year, month), kind)
    assert Contract(year, month) in product.months
    assert re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]|Q[1-4]|SUM|WIN))?", str(product))
    assert Product.from_text(str(product)) == product
