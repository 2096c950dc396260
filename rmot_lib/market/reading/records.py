"""Arrow's parser, three times faster than Python's, for one long list of flat JSON records."""

import io
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.json

_OPENING = re.compile(rb'\[\s*(\{\s*"[^{}\[\]]*\})\s*,')
_CLOSING = re.compile(rb"\}\s*\]")
_LEAST_SHARE = 0.75  # of the document; a shorter list is probably one of several
_TEXT = pyarrow.large_string()
_PLAIN_TYPES = (
    _TEXT,
    pyarrow.string(),
    pyarrow.float64(),
    pyarrow.int64(),
    pyarrow.bool_(),
    pyarrow.null(),
)


@dataclass(frozen=True)
class RecordList:
    """The `records`, and the document's `outline`, which keeps only the `first` of them."""

    records: pyarrow.Table
    outline: Any
    first: dict[str, Any]

    def frame(self, around: dict[str, Any]) -> pd.DataFrame | None:
        """With the values `around` the records as its first columns, if no record has its own."""
        names = self.records.column_names
        if not around.keys().isdisjoint(names):
            return None
        try:
            shared = [pyarrow.repeat(value, len(self.records)) for value in around.values()]
        except (OverflowError, ValueError):
            return None
        table = pyarrow.table([*shared, *self.records.columns], names=[*around, *names])
        return table.to_pandas(use_threads=False)


def first_record_list(content: bytes) -> RecordList | None:
    """None if there is no such list, or if Python's parser might read it otherwise.

    Brackets only suggest where the list is. The guess stands if both parts are valid JSON.
    """
    opening = _OPENING.search(content)
    closing = opening and _CLOSING.search(content, opening.end())
    if not opening or not closing:
        return None
    listed = content[opening.start() : closing.end()]
    if len(listed) < _LEAST_SHARE * len(content) or not _is_flat(listed):
        return None
    try:
        first = json.loads(opening[1])
        outline = json.loads(content[: opening.end(1)] + b"]" + content[closing.end() :])
        records = _parsed(listed, [key for key, value in first.items() if isinstance(value, str)])
    except (ValueError, pyarrow.ArrowException):
        return None
    if records is None or not set(records.schema.types).issubset(_PLAIN_TYPES):
        return None
    if _may_have_overflowed(records):
        return None
    later = [key for key in records.schema.names if key not in first]
    return RecordList(records.select([*first, *later]), outline, first)


def _is_flat(listed: bytes) -> bool:
    """Whether every record opens in the list itself. Deep nesting would overflow Arrow's stack."""
    between = listed.split(b"{")[1:-1]
    return listed.find(b"[", 1) < 0 and all(part.rstrip().endswith(b",") for part in between)


def _may_have_overflowed(records: pyarrow.Table) -> bool:
    """Arrow rounds a whole number too large for 64 bits, which Python keeps."""
    floats = [column.to_numpy() for column in records.columns if column.type == pyarrow.float64()]
    return bool((np.abs(floats) >= 2.0**63).any())


def _parsed(listed: bytes, text_keys: list[str]) -> pyarrow.Table | None:
    """Arrow must be told which keys hold text, or it takes dates for time stamps."""
    wrapped = b'{"records":%b}' % listed
    record = pyarrow.struct([(key, _TEXT) for key in text_keys])
    document = pyarrow.json.read_json(
        io.BytesIO(wrapped),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(wrapped) + 1),
        pyarrow.json.ParseOptions(pyarrow.schema({"records": pyarrow.list_(record)})),
    )
    records = document["records"].chunk(0).values
    if document.shape != (1, 1) or records.null_count:
        return None
    return pyarrow.Table.from_struct_array(records)
