"""Parquet. A unit comes from the column's name, or from `unit` in its metadata."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from railstream.errors import RailstreamError
from railstream.recordings import cells
from railstream.recordings.table import Batch, Column, Kind, Warn, split_heading

MAGIC = b"PAR1"
_BATCH_CELLS = 1_000_000  # with a power of two, the columns would compete for one place in the cache
_HEAD_ROWS = 1 << 14


class ParquetTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self._names: list[str] = file.schema_arrow.names
            self.columns = [self._column(file, field) for field in file.schema_arrow]

    def _open(self) -> Any:
        try:
            return parquet.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise RailstreamError(f"the Parquet file is damaged or cut short ({error})") from None

    @staticmethod
    def _column(file: Any, field: Any) -> Column:
        kind: Kind = "text"
        name, unit = split_heading(field.name)
        unit = (field.metadata or {}).get(b"unit", b"").decode(errors="replace") or unit
        if any(test(field.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)):
            kind = "number"
        elif pa.types.is_duration(field.type):
            kind, unit = "number", field.type.unit
        elif pa.types.is_timestamp(field.type):
            kind = "stamp"
        elif pa.types.is_string(field.type) or pa.types.is_large_string(field.type):
            first = next(file.iter_batches(1, columns=[field.name]), None)
            if first and cells.kind(first.column(0)[0].as_py() or "") == "stamp":
                kind = "stamp"
        return Column(name, unit, kind)

    def batches(self, wanted: Sequence[int], warn: Warn, head: bool = False) -> Iterator[Batch]:
        names = [self._names[index] for index in wanted]
        rows = _HEAD_ROWS if head else max(_BATCH_CELLS // len(wanted), 1024)
        done = 0
        with self._open() as file:
            try:
                for batch in file.iter_batches(rows, columns=names):
                    done += len(batch)
                    columns = [
                        _floats(batch.column(name)) if self.columns[index].kind == "number" else batch.column(name)
                        for index, name in zip(wanted, names, strict=True)
                    ]
                    yield Batch(columns, done / file.metadata.num_rows)
            except (pa.ArrowException, OSError) as error:
                raise RailstreamError(f"the Parquet file is damaged after row {done} ({error})") from None


def _floats(array: Any) -> Any:
    if pa.types.is_duration(array.type):
        array = array.cast(pa.int64())
    if array.type not in (pa.float32(), pa.float64()):
        array = array.cast(pa.float64(), safe=False)
    return array.to_numpy(zero_copy_only=False)
