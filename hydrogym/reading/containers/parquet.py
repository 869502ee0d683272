"""A Parquet file as rows of text, by pyarrow. Its size is checked in its footer, and again as it is unpacked."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.reading.containers.workbooks import as_text
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, missing_extra

MARK = b"PAR1"
_ROWS_AT_ONCE = 1024
_RENAMED = {"H": "h", "T": "min", "S": "s", "A": "Y"}  # frequencies, since older releases of pandas


def parquet_rows(content: bytes, path: Path) -> Iterator[list[str]]:
    """The header, and then the rows. Columns of lists are left out."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise missing_extra(f"{path}: reading Parquet", "parquet") from None
    try:
        footer = parquet.read_metadata(pyarrow.BufferReader(content))
        flat = _checked_columns(footer, path)
        # As dictionaries, texts that repeat are not copied.
        texts = [column.path for column in flat if column.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=texts)
        periods = _frequencies(file.schema_arrow)
        unpacked = 0
        for number, batch in enumerate(file.iter_batches(_ROWS_AT_ONCE, columns=[column.path for column in flat])):
            table = pyarrow.Table.from_batches([batch])
            while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
                table = table.flatten()
            if not number:
                yield table.column_names
            named = zip(table.column_names, table.columns, strict=True)
            columns = [_texts(column.combine_chunks(), periods.get(name)) for name, column in named]
            unpacked += sum(len(text) for column in columns for text in column)
            limits.require_at_most(unpacked, limits.TABLE_BYTES, f"{path}: its unpacked size in bytes")
            yield from map(list, zip(*columns, strict=True))
    except HydrogymError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise HydrogymError(f"{path}: cannot be read as Parquet: {error}") from None


def _checked_columns(footer: Any, path: Path) -> list[Any]:
    limits.require_at_most(footer.num_columns, limits.TABLE_COLUMNS, f"{path}: the number of columns")
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    rows = max(footer.num_rows, sum(group.num_rows for group in groups))
    limits.require_at_most(rows * footer.num_columns, limits.TABLE_CELLS, f"{path}: the number of cells")
    size = sum(group.total_byte_size for group in groups)
    limits.require_at_most(size, limits.TABLE_BYTES, f"{path}: its unpacked size in bytes")
    columns = [footer.schema.column(number) for number in range(footer.num_columns)]
    depth = max((column.max_definition_level for column in columns), default=0)
    limits.require_at_most(depth, limits.TABLE_DEPTH, f"{path}: the nesting of its columns")
    return [column for column in columns if not column.max_repetition_level]


def _frequencies(schema: Any) -> dict[str, str]:
    """By column, for pandas' periods. They are stored as their numbers since 1970."""
    found = {}
    for field in schema:
        stated = getattr(field.type, "freq", None)  # where pandas has told pyarrow of its types
        metadata = field.metadata or {}
        if metadata.get(b"ARROW:extension:name") == b"pandas.period":
            stated = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
        if stated:
            found[field.name] = re.sub(r"^(\d*)(H|T|S|A)(?![A-Z])", lambda old: old[1] + _RENAMED[old[2]], stated)
    return found


def _texts(column: Any, frequency: str | None) -> list[str]:
    import pyarrow

    if frequency:
        numbers = getattr(column, "storage", column).to_pylist()
        periods = pd.PeriodIndex.from_ordinals([number or 0 for number in numbers], freq=frequency)
        starts = periods.to_timestamp(how="start")
        return ["" if number is None else str(start) for number, start in zip(numbers, starts, strict=True)]
    if pyarrow.types.is_dictionary(column.type):
        codes = column.indices.to_pylist()
        texts = {code: as_text(column.dictionary[code].as_py()) for code in set(codes) - {None}}
        return [texts.get(code, "") for code in codes]
    if pyarrow.types.is_float32(column.type) or pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())  # by its digits, so that 41.9 stays 41.9
    return [as_text(value) for value in column.to_pylist()]
