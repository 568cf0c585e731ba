"""Pandas objects and Parquet files."""

import json
from collections.abc import Callable

import pandas as pd

from ...errors import DataError
from ...utils.progress import progress_bar
from .delimited import Chunks, written

_BATCH = 20_000  # rows
_LEAST_CELL = 4  # bytes that a cell is counted for, before it is read


def _text(frame: pd.DataFrame, index: list[str] | None = None, header: bool = True) -> bytes:
    text: str = frame.to_csv(
        sep="\t",
        header=header,
        index=bool(index),
        index_label=index,
        float_format=lambda value: str(written(float(value))),
    )
    return text.encode(errors="replace")


def frame_text(source: pd.Series | pd.DataFrame | pd.Index) -> bytes:
    frame = source if isinstance(source, pd.DataFrame) else pd.Series(source).to_frame(source.name or "value")
    numbered = pd.api.types.is_integer_dtype(frame.index) and not (frame.index > 1e9).all()
    return _text(frame, None if numbered else [name or "time" for name in frame.index.names])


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
                for column in (column.combine_chunks() for column in table.columns):
                    if pa.types.is_dictionary(column.type):
                        lengths = pc.binary_length(column.dictionary).take(column.indices)
                        check_size(pc.sum(lengths).as_py() or 0)
                frame = table.to_pandas(ignore_metadata=True)
                for name in frame.select_dtypes("datetime64"):  # or a batch of midnights loses its times
                    frame[name] = frame[name].dt.strftime("%Y-%m-%d %H:%M:%S")
                unnamed = {name: "index" for name in map(str, index) if name.startswith("__")}
                yield _text(frame.rename(columns=unnamed), header=not number)
                bar.update(len(frame))
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"it is a damaged Parquet file: {str(error).splitlines()[0]:.100}") from None
