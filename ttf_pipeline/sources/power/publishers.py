"""What each publisher's exports leave unsaid. The rest of the reader knows no publisher."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ttf_pipeline.sources.reading.names import fold_text
from ttf_pipeline.sources.reading.numbers import Mark
from ttf_pipeline.sources.reading.sheet import Sheet


@dataclass(frozen=True)
class Publisher:
    """A publisher of power data. Each writes the day before the month. Patterns search `_header_text`."""

    name: str
    signature: str
    decimal: Mark | None = None
    """The decimal mark of a file whose numbers do not show it."""
    subjects: Mapping[str, str] = field(default_factory=dict)
    """Words for what a file holds, by the pattern that shows it. The first match counts."""
    date_column: str | None = None


_ACROSS_LINES = re.MULTILINE | re.DOTALL
_SMARD_SUBJECTS = {
    r"intraday|realisiert|actual": "actual",
    # No export of actual generation has a total.
    r"prognostiziert|\A(?=.*^(gesamt|total) ?\[mwh\]).*wind offshore": "forecast",
}
_PUBLISHERS = (
    Publisher(
        "ENTSO-E",
        r"^mtu\b|(bzn|cty|cta)\||^gui_",
        subjects={r"wind_solar_generation_forecast_solar": "solar forecast"},
    ),
    Publisher("SMARD", r"\A(?=.*mwh\]).*^(datum von|anfang|uhrzeit)$", "comma", _SMARD_SUBJECTS),
    Publisher("SMARD", r"\A(?=.*mwh\]).*^(start date|time of day|date\nstart)$", "point", _SMARD_SUBJECTS),
    Publisher(
        "SMARD",
        r"\A\d+_[a-z-]+_(quarter)?hour_\d+\.json",
        subjects={
            r"\A(4169|251)_": "DE-LU EUR/MWh",
            r"\A256_": "NL EUR/MWh",
            r"\A252_": "DK1 EUR/MWh",
            r"\A411_": "load forecast MWh",
            r"\A123_": "onshore forecast MWh",
            r"\A3791_": "offshore forecast MWh",
            r"\A125_": "solar forecast MWh",
            r"\A": "another series MWh",
        },
        date_column="1",
    ),
    Publisher("Energinet", r"^(hour|time) ?(utc|dk)$.*^price ?area$", "comma"),
    Publisher("Nord Pool", r"elspot|^hours$.*^sys$|^delivery ?start( \(cet\))?$"),
    Publisher(
        "Energy-Charts",
        r"^unix_seconds$|^schema_version |^date \(gmt\+[12]\)$",
        subjects={
            r"^forecast_type (intraday|current)": "actual",
            r"public_power_forecast|forecast_values": "forecast",
        },
    ),
)


def _header_text(sheet: Sheet) -> str:
    """The file's name, the notes above its table and its columns, a line each and in lower case."""
    return fold_text("\n".join([sheet.file.name, *sheet.notes, *sheet.columns]))


def publisher_of(sheet: Sheet) -> Publisher | None:
    text = _header_text(sheet)
    return next((each for each in _PUBLISHERS if re.search(each.signature, text, _ACROSS_LINES)), None)


def subject_of(sheet: Sheet) -> str | None:
    """Words for what the whole file holds, which count for a column that does not say so itself."""
    text, publisher = _header_text(sheet), publisher_of(sheet)
    subjects = publisher.subjects if publisher else {}
    return next(
        (words for pattern, words in subjects.items() if re.search(pattern, text, _ACROSS_LINES)), None
    )
