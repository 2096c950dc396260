"""Open a file of any supported kind as sheets of rows. The content decides, not the extension."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.reading.documents import json_frame

MAX_ROWS = 5_000_000
MAX_BYTES = 1_000_000_000
# A larger file can be read in parts of about this size.
PART_ROWS = 200_000
PART_BYTES = 24_000_000
_TOP_ROWS = 10  # A search for headings often ends within these, and then converts no others.

Row = Sequence[str]
_DELIMITERS = ",;\t|"
_NOT_DELIMITED = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:[{<]|\[\s*\{|PAR1|PK\x03)")
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# Windows' own, for Western and Central Europe, Cyrillic, Turkish, Chinese, Japanese and Korean.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp950", "cp932", "cp949")
# UTF-32 comes first because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Sheet:
    """Rows of text that can be read more than once; a text file is one sheet per delimiter."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""
    text: bytes = b""


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name is one of the columns."""
    return frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame


def as_sheets(content: pd.DataFrame | list[Sheet]) -> list[Sheet]:
    """A frame is one sheet, with a row for each level of its headings."""
    if not isinstance(content, pd.DataFrame):
        return content
    frame = with_named_index(content)

    def rows() -> Iterator[Row]:
        for level in range(frame.columns.nlevels):
            yield list(map(str, frame.columns.get_level_values(level)))
        for part in (frame.iloc[:_TOP_ROWS], frame.iloc[_TOP_ROWS:]):
            yield from part.astype("str").fillna("").to_numpy().tolist()

    return [Sheet(rows)]


def open_source(path: Path, words: Sequence[str] = ()) -> pd.DataFrame | list[Sheet]:
    """A frame for formats that name their columns, or else sheets in which to seek a header."""
    return open_bytes(_unpacked_bytes(path), path, words)


def open_bytes(content: bytes, path: Path, words: Sequence[str] = ()) -> pd.DataFrame | list[Sheet]:
    if content.startswith(b"PAR1"):
        return _parquet_frame(content, path.name)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or encrypted workbook; save it as .xlsx or CSV.")
    content = _as_utf8(content, path.name, words)
    start = content[:4096].lstrip()
    if not start:
        raise InputError(f"{path.name} is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path.name} is a Git LFS pointer, not the data; run `git lfs pull`.")
    if start.lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise InputError(f"{path.name} is a web page, not a table; its download may have failed.")
    if start.startswith(b"{") or (start.startswith(b"[") and start[1:].lstrip()[:1] in b"{]"):
        return json_frame(content, path.name)
    refuse_too_many_rows(content.count(b"\n") - 1, path.name)
    return [Sheet(partial(_text_rows, content, mark), "", mark, content) for mark in _DELIMITERS]


def parquet_parts(path: Path, is_wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame] | None:
    """The wanted columns of a Parquet file, part by part; None for a small or another file."""
    import pyarrow.parquet

    if _start(path) != b"PAR1":
        return None
    file = pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
    if file.metadata.num_rows <= PART_ROWS:
        return None
    wanted = list(filter(is_wanted, file.schema_arrow.names))
    batches = file.iter_batches(PART_ROWS, columns=wanted or None, use_threads=False)
    return (batch.to_pandas(ignore_metadata=True) for batch in batches)


def text_parts(path: Path) -> Iterator[bytes]:
    """Whole lines of a large delimited text file, compressed or not; nothing of any other file."""
    with ExitStack() as stack:
        stream = _text_stream(path, stack)
        block = stream.read(PART_BYTES) if stream else b""
        is_other = _NOT_DELIMITED.match(block) or b"\n" not in block
        if not stream or len(block) < PART_BYTES or is_other or b"\x00" in block[:4096]:
            return
        while block:
            rest = stream.readline(PART_BYTES)
            if len(rest) == PART_BYTES:
                raise InputError(f"{path.name} has a line too long to read; save it again as CSV.")
            yield block + rest
            block = stream.read(PART_BYTES)


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)


def _text_stream(path: Path, stack: ExitStack) -> IO[bytes] | None:
    start = _start(path)
    if start == b"PK\x03\x04":
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = _members(archive)
        return stack.enter_context(archive.open(names[0])) if len(names) == 1 else None
    openers = (opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic[:4]))
    return stack.enter_context(next(openers, open)(path, "rb")) if start else None


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]


def refuse_too_many_rows(rows: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows, the limit; split it by date.")


def _refuse_too_many_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is over {MAX_BYTES / 1e9:g} GB unpacked, the limit; split it by date."
        )


def _unpacked_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give one file in it.")
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    _refuse_too_many_bytes(path.stat().st_size, path.name)
    content = path.read_bytes()
    for magic, opener in _DECOMPRESSORS.items():
        if content.startswith(magic):
            content = _decompress(partial(opener, io.BytesIO(content)), path.name)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _refuse_too_many_bytes(sum(item.file_size for item in archive.infolist()), path.name)
        if "[Content_Types].xml" in archive.namelist():
            return content
        names = _members(archive)
        if len(names) != 1:
            raise InputError(f"{path.name} is an archive of {len(names)} files; unpack it first.")
        return archive.read(names[0])


def _decompress(open_stream: Callable[[], Any], name: str) -> bytes:
    blocks: list[bytes] = []
    with open_stream() as stream:
        while block := stream.read(1 << 24):
            blocks.append(block)
            _refuse_too_many_bytes(sum(map(len, blocks)), name)
    return b"".join(blocks)


def _as_utf8(content: bytes, name: str, words: Sequence[str]) -> bytes:
    if encoding := _wide_encoding(content):
        content = content.decode(encoding).encode()
    if b"\x00" in content[:4096]:
        raise InputError(f"{name} is not CSV, JSON, xlsx or Parquet.")
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.decode(_code_page(content, words), errors="replace").encode()
    return content.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\x00")


def _code_page(content: bytes, words: Sequence[str]) -> str:
    """The one in which the file begins with most of the `words`.

    Code pages agree on digits and tickers, so a wrong choice garbles no number.
    """
    starts = {page: content[:8192].decode(page, errors="replace").lower() for page in _CODE_PAGES}
    telling = [word.lower() for word in words if not word.isascii()]
    return max(starts, key=lambda page: sum(word in starts[page] for word in telling))


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) and 0 not in start[1 - offset :: 2]:
            return encoding
    return None


def _text_rows(content: bytes, delimiter: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some writers declare a size of one cell.
        for row in sheet.iter_rows(values_only=True):
            yield ["" if cell is None else str(cell) for cell in row]

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [Sheet(partial(rows, sheet), name=sheet.title) for sheet in book.worksheets]


def _parquet_frame(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    refuse_too_many_rows(file.metadata.num_rows, name)
    _refuse_too_many_bytes(sum(group.total_byte_size for group in groups), name)
    return file.read().to_pandas()
