"""Recognise a header row by the synonyms of its fields."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

from rmot_lib.errors import InputError

Synonyms = Mapping[str, Sequence[str]]
# Each entry is a field, or several fields of which one will do.
Required = Sequence[str | tuple[str, ...]]


class NoHeaderError(InputError):
    """No row names the required columns. `header` came nearest, and lacks those `missing`."""

    def __init__(
        self, message: str, header: Sequence[str] = (), missing: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.header, self.missing = header, missing


def split_columns(
    columns: Mapping[str, str] | None, fields: Sequence[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Where one argument names the columns of two files: the others, and those of `fields`."""
    named = columns or {}
    own = {field: heading for field, heading in named.items() if field in fields}
    return {field: heading for field, heading in named.items() if field not in own}, own


def naming(*fields: str) -> str:
    """How to name these fields' columns, to end a sentence of advice."""
    entries = ", ".join(f'"{field}": NAME' for field in fields)
    return f"`columns={{{entries}}}`"


@lru_cache(maxsize=1024)
def heading_key(heading: str) -> str:
    """A heading without case, spacing, punctuation or a currency in brackets."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"[(\[](usd|eur|gbp|inr|jpy|btc|eth)[)\]]|[\W_]", "", text)


@lru_cache(maxsize=16)
def _index(synonyms: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, list[tuple[str, int]]]:
    """For each heading, the fields that it may be, and its rank among each one's synonyms."""
    fields_of: dict[str, list[tuple[str, int]]] = {}
    for field, names in synonyms:
        for rank, name in enumerate(names):
            fields_of.setdefault(heading_key(name), []).append((field, rank))
    return fields_of


class HeaderRule:
    """Tests rows for being the header, and remembers the nearest miss to explain a failure."""

    def __init__(
        self, name: str, synonyms: Synonyms, required: Required, columns: Mapping[str, str] | None
    ) -> None:
        self._can_name_columns = columns is not None
        columns = columns or {}
        if unknown := set(columns) - set(synonyms):
            known = ", ".join(field for field in synonyms if not field.startswith("_"))
            raise InputError(f"There is no field {min(unknown)!r}. The fields are: {known}.")
        self.name = name
        self._columns = columns
        self._required = [(need,) if isinstance(need, str) else need for need in required]
        self._fields = list(synonyms)
        self._fields_of = _index(tuple((field, tuple(names)) for field, names in synonyms.items()))
        if columns:  # A named heading is its field's only one, and no other field's.
            self._fields_of = {
                key: [(field, rank) for field, rank in fields if field not in columns]
                for key, fields in self._fields_of.items()
            }
            claimed: dict[str, list[tuple[str, int]]] = {}
            for field, heading in columns.items():
                claimed.setdefault(heading_key(heading), []).append((field, 0))
            self._fields_of |= claimed
        self._nearest: tuple[dict[str, int], Sequence[str]] = ({}, [])

    def match(self, row: Sequence[str]) -> dict[str, int] | None:
        """The position of each field, if this row is the header."""
        seen: Counter[str] = Counter()
        places: dict[str, int] = {}
        for position, key in enumerate(map(heading_key, row)):
            places.setdefault(f"{key}{seen[key] or ''}", position)
            seen[key] += 1
        ranked = sorted(
            (rank, field, position)
            for key, position in places.items()
            for field, rank in self._fields_of.get(key, ())
        )
        best = {field: position for _, field, position in reversed(ranked)}
        found = {field: best[field] for field in self._fields if field in best}
        if self._is_nearer(found, row):
            self._nearest = (found, row)
        return None if self._missing(found) else found

    def _is_nearer(self, found: Mapping[str, int], row: Sequence[str]) -> bool:
        """A row of words beats a single cell, which is a title or a line split wrongly."""
        known, filled = len(self._nearest[0]), sum(map(bool, self._nearest[1]))
        if len(found) > known or not filled:
            return True
        if filled > 1 or len(found) < known:
            return False
        return sum(map(bool, row)) > 1 and not any(cell.strip()[:1].isdigit() for cell in row)

    def knows(self, heading: str) -> bool:
        return heading_key(heading) in self._fields_of

    def _missing(self, found: Mapping[str, int]) -> list[str]:
        needs = [*((field,) for field in self._columns), *self._required]
        return list(dict.fromkeys(need[0] for need in needs if not found.keys() & set(need)))

    def failure(self) -> InputError:
        found, row = self._nearest
        missing = self._missing(found)
        headings = ", ".join(cell.strip()[:30] for cell in row[:40] if cell.strip()) or "none"
        if missing[0] in self._columns:
            wanted = self._columns[missing[0]]
            return NoHeaderError(f"{self.name} has no column {wanted!r}. Its columns: {headings}.")
        advice = f" Name one with {naming(*missing)}." if self._can_name_columns else ""
        return NoHeaderError(
            f"{self.name} has no column for {', '.join(missing)}. Its columns: {headings}.{advice}",
            row,
            missing,
        )
