"""JSON, XML, Parquet, code pages and archives, each written from the same two days of prices."""

import bz2
import io
import json
import lzma
import pickle
import re
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from swapgym import DataError, read_arrivals, read_prices
from swapgym.envs.data.formats import trees, unpacking

pytestmark = pytest.mark.filterwarnings("error")
PARIS = "Europe/Paris"
HOURS = pd.date_range("2024-05-14", periods=48, freq="h", tz=PARIS)
PRICES = pd.Series(50.25 + np.arange(48) * 7 % 31, HOURS)
ROWS = [(f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}", int(t.timestamp()), p) for t, p in PRICES.items()]
FRAME = pd.DataFrame({"time": HOURS, "price": PRICES.to_numpy()})
CSV = FRAME.to_csv(index=False).encode()


@pytest.fixture
def file(tmp_path):
    def write(content):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "export").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "export"

    return write


def assert_prices(path, expected=PRICES, **options):
    found = read_prices(path, timezone=PARIS, **options)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)
    return found


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


JSON_SHAPES = {
    "records": {
        "data": [
            {"start": s * 1000, "end": (s + 3600) * 1000, "price": p, "unit": "Eur/MWh"} for _, s, p in ROWS
        ]
    },
    "nanoseconds": [{"t": s * 10**9, "price": p} for _, s, p in ROWS],
    "columns": {"seconds": [s for _, s, _ in ROWS], "price": list(PRICES / 10), "unit": "ct / kWh"},
    "pairs": {"meta": {"created": 1716000123456}, "series": [[s * 1000, p] for _, s, p in ROWS]},
    "keyed by time": {"prices": {t: p for t, _, p in ROWS}},
    "a value for each area": {
        "updatedAt": "2024-05-13T10:57:13Z",
        "entries": [{"from": t, "perArea": {"NO1": 1.5, "SE4": p}} for t, _, p in ROWS],
        "blocks": [{"name": "Peak", "from": ROWS[8][0], "average": {"SE4": 3.5}}],
    },
    "a record for each area": [
        {"time": t, "areas": [{"area": "NO1", "price": 1.5}, {"area": "SE4", "price": p}]} for t, _, p in ROWS
    ],
    "a list for each area": {
        area: {"unit": unit, "values": [{"time": s, "price": p / scale} for _, s, p in ROWS]}
        for area, unit, scale in (("no1", "EUR/MWh", 3), ("se4", "EUR/kWh", 1000))
    },
    "areas around records": [
        {
            "deliveryArea": area,
            "average": 9.5,
            "prices": [{"price": p + more, "start": t} for t, _, p in ROWS],
        }
        for area, more in (("NO1", 5), ("SE4", 0))
    ],
    "today and tomorrow": {
        day: [{"price": p, "startsAt": t} for t, _, p in rows]
        for day, rows in (("today", ROWS[:24]), ("tomorrow", ROWS[24:]))
    },
    "days of hours": [
        {"date": str(day), "hours": [{"hour": t.hour, "price": p} for t, p in prices.items()]}
        for day, prices in PRICES.groupby(HOURS.date)
    ],
    "days of values": [{"date": str(day), "prices": list(p)} for day, p in PRICES.groupby(HOURS.date)],
    "a start and a step": {"start": ROWS[0][0], "interval": "60m", "data": list(PRICES)},
    "dot net": [{"when": f"/Date({s * 1000})/", "price": p} for _, s, p in ROWS],
    "lines": "\r\n".join(json.dumps({"time": t, "price": {"value": p}}) for t, _, p in ROWS),
    **{
        f"pandas {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "values")
    },
    "pandas with times as index": FRAME.set_index("time").to_json(date_format="iso"),
    "pandas split with times as index": FRAME.set_index("time").to_json(orient="split", date_format="iso"),
}


@pytest.mark.parametrize("shape", JSON_SHAPES)
def test_json_as_apis_return_it(shape, file):
    path = file(JSON_SHAPES[shape])
    assert assert_prices(path, zone="SE4" if "area" in shape else None).attrs["file_format"] == "JSON"
    if "area" in shape:
        with pytest.raises(DataError, match=r"(?i)pass zone.*no1.*se4"):
            read_prices(path)


def test_the_meter_readings_inside_a_session_are_no_arrivals(file):
    sessions = [
        {
            "connectionTime": f"Tue, 14 May 2024 {hour}:{n + 11}:07 GMT",
            "timezone": "America/Chicago",
            "readings": [{"time": f"2024-05-14T{hour + 1}:{m}:00Z", "kW": 7} for m in (15, 30, 45)],
        }
        for n, hour in enumerate((13, 13, 17))
    ]
    station = {"name": "Depot", "updated": "2024-06-01T08:11:12Z", "sessions": sessions}
    for document in (sessions, [station], {str(n * 977): session for n, session in enumerate(sessions * 2)}):
        found = read_arrivals(file(document))
        assert {t.hour: n / found.sum() for t, n in found[found > 0].items()} == {8: 2 / 3, 12: 1 / 3}


def period(first, minutes, prices, labels=""):
    """As ENTSO-E writes it, without the points that repeat the one before."""
    start, step = first.tz_convert("UTC"), pd.Timedelta(minutes=minutes)
    points = "".join(
        f"<Point><position>{n + 1}</position><price.amount>{price}</price.amount></Point>"
        for n, price in enumerate(prices)
        if not n or price != prices[n - 1]
    )
    return (
        f'<TimeSeries>{labels}<in_Domain.mRID codingScheme="A01">10YFR</in_Domain.mRID>'
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{start + len(prices) * step:%Y-%m-%dT%H:%MZ}</end>"
        f"</timeInterval><resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def document(*series):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><Publication_MarketDocument xmlns="urn:example">'
        f"<createdDateTime>2024-06-01T08:11:12Z</createdDateTime>{''.join(series)}</Publication_MarketDocument>"
    )


def test_omitted_points_repeat_the_one_before_unless_the_curve_has_fixed_blocks(file):
    flat = PRICES.where((HOURS.hour < 20) & (HOURS.day == 14)).ffill()  # the second day is a single point
    days = [(HOURS[0], 15, list(flat[:24].repeat(4))), (HOURS[24], 60, list(flat[24:]))]
    assert_prices(file(document(*(period(*day) for day in days))), flat)
    assert_prices(file(zipped({f"{n}.xml": document(period(*day)) for n, day in enumerate(days)})), flat)
    fixed = document(
        period(HOURS[0], 60, [*PRICES[:5], PRICES.iloc[4], *PRICES[6:]], "<curveType>A01</curveType>")
    )
    with pytest.warns(UserWarning, match="1 of the 48 hours"):
        assert_prices(file(fixed), PRICES.drop(HOURS[5]))


def test_two_auctions_for_the_same_hours_are_never_mixed(file):
    series = [
        period(
            HOURS[24 * day],
            60,
            list(PRICES[24 * day :][:24] + more),
            f"<mRID>{2 * day + n}</mRID><rank>{n}</rank>",
        )
        for day in (0, 1)
        for n, more in ((1, 0), (2, 9))
    ]
    with pytest.raises(DataError, match="'10YFR; rank id=1', '10YFR; rank id=2'"):
        read_prices(path := file(document(*series)), zone="10YFR")
    assert_prices(path, zone="10YFR; rank id=1")


def test_an_element_that_stands_alone_among_repeated_ones_is_a_row_too(file):
    days = [["14T08:11:00", "14T08:43:00"], ["15T09:07:00"]]
    xml = "".join(
        "<day>" + "".join(f'<session start="2024-05-{t}"/>' for t in day) + "</day>" for day in days
    )
    assert read_arrivals(file(f"<log>{xml}</log>")).sum() == 3


def test_xml_expands_no_entity_and_opens_no_other_file(file, tmp_path):
    (secret := tmp_path / "secret.dtd").write_text('<!ENTITY price "77.5">')
    rows = "".join(f"<row><time>{t}</time><price>&price;</price></row>" for t, _, _ in ROWS)
    for doctype in ('[<!ENTITY price "77.5">]', f'[<!ENTITY price SYSTEM "{secret}">]', f'SYSTEM "{secret}"'):
        with pytest.raises(DataError, match=r"entities.*never expanded"):
            read_prices(file(f"<!DOCTYPE rows {doctype}><rows>{rows}</rows>"))


def test_parquet_with_an_index_single_precision_and_nested_columns(file):
    assert_prices(file(PRICES.astype("float32").to_frame("price").to_parquet()))
    nested = {
        "time": HOURS,
        "price": [{"amount": p} for p in PRICES],
        "tags": [["a", "b"]] * 48,
        "area": ["A"] * 48,
    }
    pq.write_table(pa.table(nested), data := io.BytesIO(), row_group_size=5)
    assert assert_prices(file(data.getvalue())).attrs["zone"] == "A"


def parquet(columns, **options):
    pq.write_table(pa.table(columns), data := io.BytesIO(), **options)
    return data.getvalue()


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd", "brotli", "lz4"])
def test_parquet_codecs_with_decimals_categories_and_nulls(compression, file):
    columns = {
        "time": HOURS,
        "price": pa.array(PRICES).cast(pa.decimal128(9, 2)),
        "area": pd.Categorical(["A"] * 48),
        "final": [True, None] * 24,
    }
    assert assert_prices(file(parquet(columns, compression=compression))).attrs["zone"] == "A"


@pytest.mark.parametrize("options", [{}, {"version": "2.4"}, {"coerce_timestamps": "ms"}], ids=str)
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_parquet_keeps_the_local_clock_when_it_stores_times_in_another_unit(unit, options, file):
    found = read_prices(file(parquet({"time": HOURS.as_unit(unit), "price": PRICES}, **options)))
    assert list(found.index.hour) == list(HOURS.hour)


def test_parquet_with_int96_or_with_dates_beside_times(file):
    int96 = {"time": HOURS.tz_localize(None), "price": PRICES}
    assert_prices(file(parquet(int96, use_deprecated_int96_timestamps=True)))
    assert_prices(file(parquet({"date": HOURS.date, "time": HOURS.time, "price": PRICES})))


def test_damaged_parquet_gives_one_line_and_prints_nothing(file, capfd):
    intact, rng = parquet(FRAME, compression="none"), np.random.default_rng(0)
    for _ in range(200):
        damaged = np.frombuffer(intact, np.uint8).copy()
        damaged[rng.integers(4, len(intact), 3)] = rng.integers(0, 256, 3)
        try:
            unpacking.unpack(file(damaged.tobytes()), None)
        except DataError as error:
            assert re.fullmatch("it (is a damaged Parquet file|holds more than the limit).*", str(error))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("encoding", "header", "zone"),
    [
        ("cp932", "日時,エリアプライス関西(円/MWh),エリアプライス東京(円/MWh)", "東京"),
        ("euc_jp", "受渡日時,エリアプライス関西(円/MWh),エリアプライス東京(円/MWh)", "エリアプライス東京"),
        ("gbk", "交易时间,实时电价(元/兆瓦时),日前电价(元/兆瓦时)", "日前电价"),
        ("cp949", "거래일시,제주 SMP,육지 SMP", "육지"),
        ("cp1251", "Дата и время,Цена Европа,Цена Сибирь", "Сибирь"),
        ("cp1252", "Tid\xa0\u2013\xa0start,Bodø [€/MWh],Tromsø [€/MWh]", "Tromsø"),
    ],
)
def test_a_code_page_is_found_or_given(encoding, header, zone, file):
    text = "\n".join([header, *(f"{t},1.5,{p}" for t, _, p in ROWS)])
    assert_prices(file(text.encode(encoding)), zone=zone)
    with pytest.raises(DataError, match=r"garbled, pass encoding"):
        read_prices(file(text.encode(encoding)), zone="nowhere")
    for saved_as in (encoding, "utf-8-sig"):
        assert_prices(file(text.encode(saved_as)), zone=zone, encoding=encoding)


def test_archives(file):
    for content in (bz2.compress(CSV), lzma.compress(CSV), zipped({"a.csv": CSV, "about.json": "{"})):
        assert_prices(file(content))
    assert_prices(file(zipped({"README.txt": "Hello", "terms.pdf": "%PDF-1.4", "a.1": CSV})))
    with pytest.raises(DataError, match=r"in b\.json, it is damaged"):
        read_prices(file(zipped({"a.json": json.dumps(JSON_SHAPES["records"]), "b.json": '{"data": [{'})))


def tarred():
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return data.getvalue()


REFUSED = {
    "a PDF": b"%PDF-1.7\n2024-05-14 00:00,5",
    "an HTML page": FRAME.to_html(),
    "a Word document": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "a Python pickle": pickle.dumps(FRAME),
    "a tar archive": tarred(),
    "an SQLite database": b"SQLite format 3\0",
    "damaged Parquet": FRAME.to_parquet()[:-30],
    "cut-off JSON": json.dumps(JSON_SHAPES["records"])[:-30],
    "cut-off XML": document(period(HOURS[0], 60, [1, 2]))[:-30],
    "it says 'No matching data'": "<Answer><Reason><text>No matching data</text></Reason></Answer>",
    "it says 'Bad token'": {"error": {"message": "Bad token"}, "time": ROWS[0][0]},
    "limit of 32 levels": "[" * 40 + "]" * 40,
    "deeper than the limit of 32": "[" * 100_000,
    "nested deeper": "<a>" * 100_000,
    "limit of 5,000,000 points": document(period(HOURS[0], 1, [1])).replace("<end>2024", "<end>2124"),
    "position 3 in a period of 2": document(period(HOURS[0], 60, [1, 2])).replace("n>2<", "n>3<"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_named(cause, file):
    with pytest.raises(DataError, match=cause):
        read_prices(file(REFUSED[cause]))


def test_the_size_limits_cover_what_a_small_file_grows_into(file, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 20_000)
    labels = {f"label{n}": "x" * 70 for n in range(10)}  # each row inherits them
    many_rows = pd.DataFrame({"time": HOURS[0], "price": np.zeros(100_000)})
    for content in (
        {**labels, **JSON_SHAPES["pairs"]},
        many_rows.to_parquet(),
        FRAME.assign(remark="x" * 1000).to_parquet(),
        bz2.compress(b"0" * 30_000),
    ):
        assert file(content).stat().st_size < 20_000
        with pytest.raises(DataError, match=r"limit of 0\.02 MB"):
            read_prices(file(content))
    monkeypatch.setattr(trees, "MAX_BYTES", 500)
    for name, content in (
        ("JSON", JSON_SHAPES["pairs"]),
        ("XML", document(period(HOURS[0], 60, list(PRICES)))),
    ):
        with pytest.raises(DataError, match=f"MB for {name}"):
            read_prices(file(content))
