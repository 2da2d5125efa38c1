"""Picks a reader by a file's content. A new format goes here."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from railstream.errors import RailstreamError
from railstream.recordings import parquet
from railstream.recordings.table import ReadOptions, Table
from railstream.recordings.text import TextTable


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error about it."""
    try:
        yield
    except OSError as error:
        raise RailstreamError(f"{path}: {error.strerror or error}") from None
    except RailstreamError as error:
        raise RailstreamError(f"{path}: {error}") from None


def open_table(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(parquet.MAGIC):
        return parquet.ParquetTable(path)
    return TextTable(path, options.decimal)
