"""Accounting for every column of a file: it is used, understood, named as unused, or stops the file."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from ttf_pipeline.errors import RowsError
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.markets import NAMED_MARKETS
from ttf_pipeline.sources.reading.names import listed, quoted
from ttf_pipeline.sources.reading.periods import possible_days
from ttf_pipeline.sources.reading.roles import Qualifier, find_qualifiers, role_of
from ttf_pipeline.sources.reading.sheet import Sheet

_LONGEST_PROMPT_DELIVERY = timedelta(days=7)
"""The longest time from a prompt trade to the end of its delivery. Easter makes it six days."""


@dataclass(frozen=True)
class Subject:
    """What a source's rows must be about, so that rows about anything else can be left out."""

    markets: tuple[str, ...] = ()
    """The source's markets, as keys of `NAMED_MARKETS`. Measurements have none."""
    excludes: tuple[str, ...] = ()
    """The meanings in `terms.py` that make a row something else, as an option or a spread always is."""
    is_prompt: bool = False
    """Whether no column gives the delivery, so that a row must be delivered within days of its date."""

    @property
    def is_local(self) -> bool:
        """Whether each place has values of its own, which no name of a market tells apart."""
        return not self.markets or "power" in self.markets


def own_rows(sheet: Sheet, subject: Subject) -> Sheet:
    """A sheet without the rows that its unused columns show to be about something else."""
    file, kept = sheet.file, sheet
    if file.fetched_at is not None:
        return sheet
    qualifiers = _qualifiers(sheet)
    foreign = _foreign_texts(qualifiers, subject)
    for column, texts in foreign.items():
        kept = kept.filter(~kept.peek(column).is_in(texts).fill_null(False))
        file.progress.left_out.setdefault(column, set()).update(texts)
    file.progress.is_accounted = True
    _refuse_doubts(kept, subject, _qualifiers(kept) if foreign else qualifiers, {})
    return kept


def own_rows_of_file(sheet: Sheet, subject: Subject) -> Sheet:
    """Apply `own_rows` to a sheet that is the whole file, and refuse the file if no row is left."""
    if (kept := own_rows(sheet, subject)).block.rows.is_empty():
        raise no_own_rows_error(sheet, subject)
    return kept


def no_own_rows_error(sheet: Sheet, subject: Subject) -> NoRowsError:
    wanted = f"{NAMED_MARKETS[subject.markets[0]].label} " if subject.markets else ""
    cause = f"holds no {wanted}price that this source takes: {_describe_left_out(sheet)}"
    return NoRowsError(sheet.file.shown, cause, next(iter(sheet.block.rows), None))


def may_have_foreign_rows(sheet: Sheet) -> bool:
    """Whether a sheet has unused columns that could show later rows to be about something else."""
    if any(role_of(column) == "end" for column in sheet.columns):
        return True
    unused = [column for column in _unused_columns(sheet) if role_of(column) not in ("harmless", "side")]
    if any(
        role_of(column) or not (sheet.has_dates(column) or sheet.has_numbers(column)) for column in unused
    ):
        return True
    return any(
        qualifier.topic != "side" for qualifier in find_qualifiers(sheet, unused, trusts_descriptions=True)
    )


def account_for_columns(sheet: Sheet) -> None:
    """Name the unused columns and the rows left out, once a file has been read.

    A reader that did not call `own_rows` has kept every row, so that a foreign one refuses the file.
    """
    file = sheet.file
    if not file.progress.is_accounted:
        qualifiers = _qualifiers(sheet)
        _refuse_doubts(sheet, Subject(), qualifiers, _foreign_texts(qualifiers, Subject()))
    if file.progress.left_out:
        file.say(f"Left out the rows where {_describe_left_out(sheet)}.")
    unused = [
        column
        for column in _unused_columns(sheet)
        if column not in file.progress.left_out and sheet.has_content(column)
    ]
    if numbers := [column for column in unused if sheet.has_numbers(column)]:
        file.say(f"Did not use the numbers in {listed(numbers, len(numbers))}.")
    if others := [column for column in unused if column not in numbers]:
        file.say(f"Did not use {listed(others, len(others))}.")


def _unused_columns(sheet: Sheet) -> list[str]:
    return [column for column in sheet.columns if column not in sheet.file.progress.used_columns]


def _describe_left_out(sheet: Sheet) -> str:
    found = sheet.file.progress.left_out.items()
    return ", or ".join(f"{quoted(column)} is {listed(sorted(texts))}" for column, texts in found)


def _qualifiers(sheet: Sheet) -> list[Qualifier]:
    return find_qualifiers(sheet, _unused_columns(sheet), trusts_descriptions=True)


def _foreign_texts(qualifiers: list[Qualifier], subject: Subject) -> dict[str, list[str]]:
    """For each column, the texts that show a row to be about something else than the subject."""
    unwanted = {"cancelled", "hypothetical", *subject.excludes}
    unwanted |= {"option", "spread", "quote"} if subject.markets else set()
    foreign: dict[str, list[str]] = {}
    for qualifier in qualifiers:
        fits = {
            text: not subject.markets or any(map(facts.fits, subject.markets))
            for text, facts in qualifier.facts.items()
        }
        # Beside the source's own market, a name that is not known here is another's.
        names_own_market = any(fits[text] and facts["market"] for text, facts in qualifier.facts.items())
        unknown_is_foreign = qualifier.topic == "market" and names_own_market and not subject.is_local
        for text, facts in qualifier.facts.items():
            is_unwanted = any(meaning in unwanted for _, meaning in facts.pairs)
            if is_unwanted or not fits[text] or (unknown_is_foreign and qualifier.is_unclear(text)):
                foreign.setdefault(qualifier.column, []).append(text)
    return foreign


def _refuse_doubts(
    sheet: Sheet, subject: Subject, qualifiers: list[Qualifier], foreign: dict[str, list[str]]
) -> None:
    """Refuse the rows that have a `foreign` text, or that cannot be shown to be about the subject."""
    cause = "shows that the row does not count. Delete such rows"
    doubts = [(column, texts, cause) for column, texts in foreign.items()]
    for qualifier in qualifiers:
        cause = f"is no {qualifier.topic} known here. Keep only the rows that count, and delete the column"
        if qualifier.topic == "market" and subject.is_local:
            cause = "is one of several places. Keep the rows of one"
        doubts.append((qualifier.column, _unclear_texts(sheet, subject, qualifier), cause))
    faults = dict(_forward_looking_rows(sheet, subject))
    for column, texts, cause in doubts:
        faults |= sheet.causes(column, sheet.peek(column).is_in(texts), cause) if texts else {}
    for column in sheet.file.progress.left_out:
        if role_of(column) in ("market", "place"):
            cause = "stands beside rows of several markets. Name each row's"
            faults |= sheet.causes(column, sheet.peek(column).is_null(), cause)
    if faults:
        raise RowsError(sheet.file.shown, faults)


def _unclear_texts(sheet: Sheet, subject: Subject, qualifier: Qualifier) -> list[str]:
    """The texts of a column that stop the file, because they could hide rows about something else."""
    texts = list(qualifier.facts)
    # A price is the same for either side, and one word for all rows mixes nothing.
    if qualifier.topic == "side" or (qualifier.topic == "profile" and "shaped" not in subject.excludes):
        return []
    if qualifier.role == "market" and not subject.is_local:
        return list(filter(qualifier.is_unclear, texts))
    if len(texts) < 2 or (
        qualifier.topic in ("market", "instrument") and _is_implied(sheet, qualifier.column)
    ):
        return []
    is_of_places = qualifier.topic == "market" and subject.is_local
    return texts if is_of_places else list(filter(qualifier.is_unclear, texts))


def _is_implied(sheet: Sheet, column: str) -> bool:
    """Whether a column follows from one that the reader used, as a country's name does from its code."""
    used = [
        column
        for column in sheet.columns
        if column not in _unused_columns(sheet) and not sheet.has_dates(column)
    ]
    keys = [column for column in used if not sheet.has_numbers(column) or role_of(column) == "place"]
    cells = sheet.block.cells
    return any(cells.n_unique([key, column]) == cells[key].n_unique() for key in keys)


def _forward_looking_rows(sheet: Sheet, subject: Subject) -> Iterator[tuple[int, str]]:
    """Yield the rows that are forecasts, dated after their snapshot, or futures among prompt prices."""
    for column in _unused_columns(sheet):
        role = role_of(column)
        if not (role == "snapshot" or (role == "end" and subject.is_prompt)) or column == sheet.date_column:
            continue
        pairs = sheet.frame(day=sheet.wall_times().dt.date(), text=sheet.peek(column)).drop_nulls()
        for row, day, text in pairs.unique(["day", "text"], maintain_order=True).rows()[-MOST_BAD_ROWS:]:
            days, place = possible_days(text), f"in column {quoted(column)}, {quoted(text)}"
            if role == "end" and days and min(days) > day + _LONGEST_PROMPT_DELIVERY:
                yield row, f"{place} ends a later delivery, whose price this cannot be taken for"
            elif role == "snapshot" and days and max(days) + timedelta(days=subject.is_prompt) < day:
                yield row, f"{place} is before the row's own day, so the row is a forecast. Delete such rows"
