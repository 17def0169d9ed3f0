import polars as pl
import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files, remove_file
from ttf_pipeline_tests.curves import settlements
from ttf_pipeline_tests.helpers import write_prices


def add(folder, text, name="book.csv"):
    (folder / name).write_text(text)
    return add_files(Lake(folder / "lake"), "positions", [folder / name])[0]


def held(folder):
    return (
        clean_table(Lake(folder / "lake"), "positions")
        .select("book", "hub", "product", "quantity", "unit")
        .rows()
    )


@pytest.mark.parametrize(
    "text",
    [
        "book,product,mw\n#1,Mar-26,1500.5\nSummer,Q3 26,-2\n",
        "Desk positions\n\nPortfolio;Contract;Volume (MW)\n"
        "#1;2026-03;1.500,5\nSummer;2026-Q3;-2\nTotal;;1.498,5\n",
        "book,hub,product,quantity,unit,side\n"
        '#1,TTF,TTF H26,"1,500.5",MW,Buy\n# checked\nSummer,,3Q26,2,mw,sell\n',
        "Buch;Produkt;Leistung (MW)\n#1;Mrz 26;1500,5\nSummer;Q3 26;2-\n",
        "product\tmwh\tMW\tbook\n2026-03-01\t\t1500.5\t#1\nQ3-2026\t\t(2)\tSummer\n",
        '[{"book": "#1", "product": "MAR26", "mw": 1500.5}, {"book": "Summer", "product": "q326", "mw": -2}]',
    ],
)
def test_a_book_as_people_type_it(tmp_path, text):
    add(tmp_path, text)
    assert held(tmp_path) == [
        ("#1", "ttf", "2026-03", 1500.5, "mw"),
        ("Summer", "ttf", "2026-Q3", -2.0, "mw"),
    ]


def test_a_workbook(tmp_path):
    pl.DataFrame({"Book": ["a"], "Hub": ["NBP"], "Product": [2027], "Lots": [5]}).write_excel(
        tmp_path / "b.xlsx"
    )
    add_files(Lake(tmp_path / "lake"), "positions", [tmp_path / "b.xlsx"])
    assert held(tmp_path) == [("a", "nbp", "2027", 5.0, "lots")]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,ttf,Q5 26,", "'Q5 26' is no known product"),
        ("a,ttf,,1", "the product is empty"),
        ("Summer,ttf,Brent Mar-26,1", "several markets"),
        ("a,ttf,M+2,1,5", "more cells than the header"),
        ("a,ttf,M+2,lots", "not a number"),
        ("a,ttf,M+2,", "0 amounts"),
        ("a,peg,M+2,1", "its market is PEG"),
        ("a,ttf,NBP Mar-26,1", "several markets"),
        (",ttf,M+2,1", "the book is empty"),
        ("Total,ttf,M+2,1", "all books together"),
        ('"a,ttf,M+2,1', "quotation mark"),
    ],
)
def test_one_bad_row_refuses_even_a_long_file(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"row 202: .*{cause}"):
        add(tmp_path, "book,hub,product,mwh\n" + "a,ttf,M+2,1\n" * 200 + row + "\n")
    assert held(tmp_path) == []


def test_the_newest_file_is_the_whole_book_and_equal_rows_both_count(tmp_path):
    first, second = "book,product,mwh\na,M+2,1\na,M+2,1\n", "book,product,mwh\nb,M+3,1\n"
    for text, name, books in ((first, "1.csv", "aa"), (second, "2.csv", "b"), (first, "1.csv", "aa")):
        assert add(tmp_path, text, name).added
        assert "".join(row[0] for row in held(tmp_path)) == books
    assert not add(tmp_path, first, "1.csv").added
    remove_file(Lake(tmp_path / "lake"), "positions", "1.csv")
    assert [row[0] for row in held(tmp_path)] == ["b"]


def test_products_are_checked_against_the_lakes_prices(tmp_path):
    add_files(Lake(tmp_path / "lake"), "ttf", [write_prices(tmp_path / "prices.csv", settlements())])
    for product, cause in (("Jan-20", "expired"), ("M+20", "has no price")):
        with pytest.raises(InputError, match=f"row 3: .*{cause}"):
            add(tmp_path, f"book,product,mwh\na,M+2,1\na,{product},1\n")
    assert held(tmp_path) == []
