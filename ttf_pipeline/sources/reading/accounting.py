"""Every column of a file of prices or measurements is used, understood, named as unused, or stops it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from ttf_pipeline.errors import RowsError
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.markets import MARKETS
from ttf_pipeline.sources.reading.names import listed, quoted
from ttf_pipeline.sources.reading.periods import days_in
from ttf_pipeline.sources.reading.roles import Teller, role_of, tellers
from ttf_pipeline.sources.reading.sheet import Sheet

_LONGEST_PROMPT_DELIVERY = timedelta(days=7)
"""From the trade to the end of delivery. Easter makes it six days."""


@dataclass(frozen=True)
class Subject:
    """What the rows of a source are of."""

    markets: tuple[str, ...] = ()
    """Keys of `MARKETS`. Measurements have none."""
    excludes: tuple[str, ...] = ()
    """Meanings of `terms.py` that make a row something else, as an option or a spread always is."""
    is_prompt: bool = False
    """No column gives its delivery, so a row must be delivered within days of its date."""

    @property
    def is_local(self) -> bool:
        """Each place has values of its own, which no name of a market tells apart."""
        return not self.markets or "power" in self.markets


def own_rows(sheet: Sheet, subject: Subject) -> Sheet:
    """Without the rows that the columns so far unused show to be of something else, and it says so."""
    file, kept = sheet.file, sheet
    if file.fetched_at is not None:
        return sheet
    for column, texts in _other_rows(sheet, subject):
        kept = kept.filter(~kept.peek(column).is_in(texts).fill_null(False))
        file.progress.left_out.setdefault(column, set()).update(texts)
    file.progress.is_accounted = True
    _refuse_doubts(kept, subject, {})
    return kept


def whole_of(sheet: Sheet, subject: Subject) -> Sheet:
    """`own_rows` for a sheet that is the whole file."""
    if (kept := own_rows(sheet, subject)).block.rows.is_empty():
        raise nothing_left(sheet, subject)
    return kept


def nothing_left(sheet: Sheet, subject: Subject) -> NoRowsError:
    wanted = f"{MARKETS[subject.markets[0]].label} " if subject.markets else ""
    cause = f"holds no {wanted}price that this source takes: {_left_out(sheet)}"
    return NoRowsError(sheet.file.shown, cause, next(iter(sheet.block.rows), None))


def may_tell(sheet: Sheet) -> bool:
    """Whether rows further on could be of something else, going by the columns that these have."""
    if any(role_of(column) == "end" for column in sheet.columns):
        return True
    unused = [c for c in _unused(sheet) if role_of(c) not in ("harmless", "side")]
    is_silent = (role_of(c) is None and (sheet.has_dates(c) or sheet.has_numbers(c)) for c in unused)
    return not all(is_silent) or any(teller.topic != "side" for teller in tellers(sheet, unused, True))


def account_for_columns(sheet: Sheet) -> None:
    """After the reading. A reader that did not ask for `own_rows` has kept rows that it must not."""
    file = sheet.file
    if not file.progress.is_accounted:
        _refuse_doubts(sheet, Subject(), dict(_other_rows(sheet, Subject())))
    if file.progress.left_out:
        file.say(f"Left out the rows where {_left_out(sheet)}.")
    unused = [c for c in _unused(sheet) if c not in file.progress.left_out and sheet.has_content(c)]
    if numbers := [column for column in unused if sheet.has_numbers(column)]:
        file.say(f"Did not use the numbers in {listed(numbers, len(numbers))}.")
    if others := [column for column in unused if column not in numbers]:
        file.say(f"Did not use {listed(others, len(others))}.")


def _unused(sheet: Sheet) -> list[str]:
    return [column for column in sheet.columns if column not in sheet.file.progress.used_columns]


def _left_out(sheet: Sheet) -> str:
    found = sheet.file.progress.left_out.items()
    return ", or ".join(f"{quoted(column)} is {listed(sorted(texts))}" for column, texts in found)


def _other_rows(sheet: Sheet, subject: Subject) -> Iterator[tuple[str, list[str]]]:
    unwanted = {"cancelled", "hypothetical", *subject.excludes}
    unwanted |= {"option", "spread", "quote"} if subject.markets else set()
    for teller in tellers(sheet, _unused(sheet), trusts_descriptions=True):
        is_own = {
            text: not subject.markets or any(map(facts.fits, subject.markets))
            for text, facts in teller.facts.items()
        }
        # Beside the source's own market, a name that is not known here is another's.
        names_own = teller.topic == "market" and any(
            is_own[t] and f["market"] for t, f in teller.facts.items()
        )
        if others := [
            text
            for text, facts in teller.facts.items()
            if unwanted & {meaning for _, meaning in facts.pairs}
            or not is_own[text]
            or (not subject.is_local and names_own and teller.is_unclear(text))
        ]:
            yield teller.column, others


def _refuse_doubts(sheet: Sheet, subject: Subject, others: dict[str, list[str]]) -> None:
    doubts = [
        (c, texts, "shows that the row does not count. Delete such rows") for c, texts in others.items()
    ]
    for teller in tellers(sheet, _unused(sheet), trusts_descriptions=True):
        cause = f"is no {teller.topic} known here. Keep only the rows that count, and delete the column"
        if teller.topic == "market" and subject.is_local:
            cause = "is one of several places. Keep the rows of one"
        doubts.append((teller.column, _unclear(sheet, subject, teller), cause))
    faults = dict(_later_rows(sheet, subject))
    for column, texts, cause in doubts:
        faults |= sheet.causes(column, sheet.peek(column).is_in(texts), cause) if texts else {}
    for column in sheet.file.progress.left_out:
        if role_of(column) in ("market", "place"):
            cause = "stands beside rows of several markets. Name each row's"
            faults |= sheet.causes(column, sheet.peek(column).is_null(), cause)
    if faults:
        raise RowsError(sheet.file.shown, faults)


def _unclear(sheet: Sheet, subject: Subject, teller: Teller) -> list[str]:
    """A price is the same for either side, and one word for all rows mixes nothing."""
    texts = list(teller.facts)
    if teller.topic == "side" or (teller.topic == "profile" and "shaped" not in subject.excludes):
        return []
    if teller.role == "market" and not subject.is_local:
        return list(filter(teller.is_unclear, texts))
    if len(texts) < 2 or (teller.topic in ("market", "instrument") and _is_implied(sheet, teller.column)):
        return []
    is_of_places = teller.topic == "market" and subject.is_local
    return texts if is_of_places else list(filter(teller.is_unclear, texts))


def _is_implied(sheet: Sheet, column: str) -> bool:
    """Whether it follows from a column that the reader went by, as a country's name does from its code."""
    used = [c for c in sheet.columns if c not in _unused(sheet) and not sheet.has_dates(c)]
    keys = [c for c in used if not sheet.has_numbers(c) or role_of(c) == "place"]
    cells = sheet.block.cells
    return any(cells.n_unique([key, column]) == cells[key].n_unique() for key in keys)


def _later_rows(sheet: Sheet, subject: Subject) -> Iterator[tuple[int, str]]:
    """A row of a day after its snapshot is a forecast, and one that is delivered much later a future."""
    for column in _unused(sheet):
        role = role_of(column)
        if not (role == "snapshot" or (role == "end" and subject.is_prompt)) or column == sheet.date_column:
            continue
        pairs = sheet.frame(day=sheet.wall_times().dt.date(), text=sheet.peek(column)).drop_nulls()
        for row, day, text in pairs.unique(["day", "text"], maintain_order=True).rows()[-MOST_BAD_ROWS:]:
            days, place = days_in(text), f"in column {quoted(column)}, {quoted(text)}"
            if role == "end" and days and min(days) > day + _LONGEST_PROMPT_DELIVERY:
                yield row, f"{place} ends a later delivery, whose price this cannot be taken for"
            elif role == "snapshot" and days and max(days) + timedelta(days=subject.is_prompt) < day:
                yield row, f"{place} is before the row's own day, so the row is a forecast. Delete such rows"
