"""Reading ten years of five-minute prices, beside pandas when it is told the file's layout."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Row, Rows, in_new_process, ratio


def measure() -> Rows:
    ends = pd.date_range("2014-01-01 00:05", "2024-01-01", freq="5min").strftime("%Y/%m/%d %H:%M:%S")
    numbers = np.random.default_rng(0).normal([[5000], [80]], [[900], [60]], (2, len(ends))).round(2)
    export = pd.DataFrame(
        {"REGION": "VIC1", "SETTLEMENTDATE": ends, "TOTALDEMAND": numbers[0], "RRP": numbers[1]}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, write, read in (
            ("CSV", partial(export.to_csv, index=False), "read_csv({!r})"),
            ("Parquet", export.to_parquet, "read_parquet({!r})"),
            ("JSON", partial(export.to_json, orient="records"), "read_json({!r}, dtype=False)"),
        ):
            write(path := str(Path(folder, f"prices.{name.lower()}")))
            told = "rows.RRP.set_axis(pandas.to_datetime(rows.SETTLEMENTDATE)).resample('h').mean()"
            programs = (
                f"import swapgym; swapgym.read_prices({path!r})",
                f"import pandas; rows = pandas.{read.format(path)}; {told}",
            )
            runs = [[in_new_process("-c", program)[:2] for program in programs] for _ in range(3)]
            (ours, theirs), (gigabytes, _) = np.transpose(runs)
            yield Row(
                f"`read_prices`, {len(ends):,} rows of {name}",
                f"{np.median(ours):.1f} s, {gigabytes.max():.2f} GB",
                f"{ratio(ours, theirs)} the time of plain pandas",
            )
