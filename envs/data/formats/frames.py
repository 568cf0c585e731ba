"""Pandas objects and Parquet files."""

import json
from collections.abc import Callable
from datetime import time, timezone

import numpy as np
import pandas as pd

from ...errors import DataError
from ...utils.progress import progress_bar
from .delimited import Chunks, written

_BATCH = 100_000  # rows
_LEAST_CELL = 4  # bytes that a cell is counted for, before it is read


def _stamps(times: pd.Series) -> np.ndarray:
    walls = times.dt.tz_localize(None)
    text = np.datetime_as_string(walls.to_numpy(), "s").astype(object)
    if times.dt.tz is not None:
        codes, offsets = pd.factorize(walls - times.dt.tz_convert(None))
        suffixes = [f"{time(tzinfo=timezone(offset)):%z}" for offset in offsets]
        text += np.array([*suffixes, ""], object)[codes]
    return np.where(times.isna(), "", text)


def _cells(column: pd.Series) -> np.ndarray:
    """Pandas would write stamps and floats one at a time, which takes ten times as long."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return _stamps(column)
    if pd.api.types.is_float_dtype(column):
        codes, values = pd.factorize(column)
        return np.array([*(written(float(value)) for value in values), ""], object)[codes]
    return np.asarray(column.to_numpy(object))


def _text(frame: pd.DataFrame, header: bool = True) -> bytes:
    cells = pd.DataFrame({i: _cells(frame.iloc[:, i]) for i in range(frame.shape[1])}, dtype=object)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    text: str = cells.to_csv(sep="\t", header=header and names, index=False)
    return text.encode(errors="replace")


def frame_text(source: pd.Series | pd.DataFrame | pd.Index) -> bytes:
    frame = source if isinstance(source, pd.DataFrame) else pd.Series(source).to_frame(source.name or "value")
    if not pd.api.types.is_integer_dtype(frame.index) or (frame.index > 1e9).all():  # not just row numbers
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    return _text(frame)


def parquet_chunks(data: bytes, check_size: Callable[[int], None]) -> Chunks:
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
                yield _text(frame.rename(columns=unnamed), header=not number)
                bar.update(len(frame))
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"it is a damaged Parquet file: {str(error).splitlines()[0]:.100}") from None
