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


@lru_cache(maxsize=8192)
def heading_key(heading: str) -> str:
    """A heading without case, spacing, punctuation or a currency in brackets."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"[(\[](usd|eur|gbp|inr|jpy|btc|eth)[)\]]|[\W_]", "", text)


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
        self._keys = {field: list(map(heading_key, names)) for field, names in synonyms.items()}
        claimed = {field: [heading_key(heading)] for field, heading in columns.items()}
        for keys in self._keys.values():
            keys[:] = [key for key in keys if [key] not in claimed.values()]
        self._keys |= claimed
        self._fields_of: dict[str, list[tuple[str, int]]] = {}
        for field, keys in self._keys.items():
            for rank, key in enumerate(keys):
                self._fields_of.setdefault(key, []).append((field, rank))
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
        found = {field: best[field] for field in self._keys if field in best}
        if len(found) > len(self._nearest[0]) or not any(self._nearest[1]):
            self._nearest = (found, row)
        return None if self._missing(found) else found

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
            return InputError(f"{self.name} has no column {wanted!r}. Its columns: {headings}.")
        advice = f" Name one with --column {missing[0]}=NAME." if self._can_name_columns else ""
        return InputError(
            f"{self.name} has no column for {', '.join(missing)}. Its columns: {headings}.{advice}"
        )
