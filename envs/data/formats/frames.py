"""Converting pandas objects and Parquet files to tab-separated text."""

import json
from collections.abc import Callable
from datetime import time, timezone

import numpy as np
import pandas as pd

from swapgym.envs.errors import DataError
from swapgym.envs.utils.progress import progress_bar

from .delimited import Chunks, format_cell

_BATCH = 100_000  # rows
_LEAST_CELL = 4  # bytes that a cell is counted for, before it is read


def _format_timestamps(times: pd.Series) -> np.ndarray:
    """Timestamps as ISO 8601 text to the second, with UTC offsets if they have a zone. NaT gives ""."""
    walls = times.dt.tz_localize(None)
    text = np.datetime_as_string(walls.to_numpy(), "s").astype(object)
    if times.dt.tz is not None:
        codes, offsets = pd.factorize(walls - times.dt.tz_convert(None))
        # In pandas 2, `timezone` reads a Timedelta in seconds or milliseconds as zero.
        suffixes = [f"{time(tzinfo=timezone(offset)):%z}" for offset in offsets.to_pytimedelta()]
        text += np.array([*suffixes, ""], object)[codes]
    return np.where(times.isna(), "", text)


def _format_column(column: pd.Series) -> np.ndarray:
    """A column's cells for `to_csv`, which takes ten times as long to format timestamps and floats itself."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return _format_timestamps(column)
    if pd.api.types.is_float_dtype(column):
        codes, values = pd.factorize(column)
        return np.array([*(format_cell(float(value)) for value in values), ""], object)[codes]
    return np.asarray(column.to_numpy(object))


def _frame_to_tsv(frame: pd.DataFrame, header: bool = True) -> bytes:
    cells = pd.DataFrame({i: _format_column(frame.iloc[:, i]) for i in range(frame.shape[1])}, dtype=object)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    text: str = cells.to_csv(sep="\t", header=header and names, index=False)
    return text.encode(errors="replace")


def frame_text(source: pd.Series | pd.DataFrame | pd.Index) -> bytes:
    """A pandas object as tab-separated text. Its index becomes a column unless it only numbers the rows."""
    frame = source if isinstance(source, pd.DataFrame) else pd.Series(source).to_frame(source.name or "value")
    if not pd.api.types.is_integer_dtype(frame.index) or (frame.index > 1e9).all():  # not just row numbers
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    return _frame_to_tsv(frame)


def parquet_chunks(data: bytes, check_size: Callable[[int], None]) -> Chunks:
    """A Parquet file as tab-separated text, with structs flattened and list columns left out.

    `check_size` raises if a number of bytes is over the limit. It is called before data are decompressed or
    expanded, so that a decompression bomb is refused at once.
    """
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(data))
        check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        check_size(about.num_rows * about.num_columns * _LEAST_CELL)
        columns = [column for column in about.schema if not column.max_repetition_level]  # no lists
        # As a dictionary, a long text that many rows share is measured before it is copied to each.
        shared = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=shared)
        index = json.loads((about.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        with progress_bar("reading", about.num_rows, "row") as bar:
            for number, batch in enumerate(file.iter_batches(_BATCH, columns=[c.path for c in columns])):
                table = pa.Table.from_batches([batch])
                while any(pa.types.is_struct(field.type) for field in table.schema):
                    table = table.flatten()
                for i, column in enumerate([column.combine_chunks() for column in table.columns]):
                    if pa.types.is_dictionary(column.type):
                        lengths = pc.binary_length(column.dictionary).take(column.indices)
                        check_size(pc.sum(lengths).as_py() or 0)
                        table = table.set_column(i, table.column_names[i], column.dictionary_decode())
                frame = table.to_pandas(ignore_metadata=True)
                unnamed = {name: "index" for name in map(str, index) if name.startswith("__")}
                yield _frame_to_tsv(frame.rename(columns=unnamed), header=not number)
                bar.update(len(frame))
    except DataError:
        raise
    except (pa.ArrowException, NotImplementedError, OSError, ValueError) as error:
        raise DataError(f"it is a damaged Parquet file: {str(error).splitlines()[0]:.100}") from None
