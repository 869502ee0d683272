"""A Parquet file as rows of text, by pyarrow. Its size is checked in its footer, and again as it is unpacked."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydrogym.reading.containers.workbooks import as_text
from hydrogym.support import limits
from hydrogym.support.errors import HydrogymError, missing_extra

MARK = b"PAR1"
_ROWS_AT_ONCE = 1024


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
        unpacked = 0
        for number, batch in enumerate(file.iter_batches(_ROWS_AT_ONCE, columns=[column.path for column in flat])):
            table = pyarrow.Table.from_batches([batch])
            while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
                table = table.flatten()
            if not number:
                yield table.column_names
            columns = [_texts(column.combine_chunks()) for column in table.columns]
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


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        codes = column.indices.to_pylist()
        texts = {code: as_text(column.dictionary[code].as_py()) for code in set(codes) - {None}}
        return [texts.get(code, "") for code in codes]
    if pyarrow.types.is_float32(column.type) or pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())  # by its digits, so that 41.9 stays 41.9
    return [as_text(value) for value in column.to_pylist()]
