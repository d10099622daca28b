"""One log gives one result, whatever holds it, whoever wrote it and however its cells look."""

import gzip
import io
import json
import tarfile
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import csv as arrow_csv
from pyarrow import dataset, feather
from pyarrow import parquet as arrow_parquet

from bandits.errors import InputError
from replay import evaluate
from replay.logs import File, open_log
from replay.logs.containers import archives
from tests.replay.logs.helpers import as_jsonl, events_in, read, write


def random_log(seed, count=240):
    draw = np.random.default_rng(seed)
    return [
        {
            "part": row * 2 // count,
            "arm": int(draw.integers(1, 4)),
            "propensity": 1 / 3,
            "reward": round(float(draw.lognormal()), 2) * int(draw.random() < 0.4),
            "device": str(draw.choice(["phone", 'the "big" one', "télé"])),
            # A workbook keeps 15 digits.
            "user": {"x": float(f"{draw.normal():.14g}"), "y": float(draw.integers(3))},
            "vector": [round(each, 6) for each in draw.normal(size=3).tolist()],
        }
        for row in range(count)
    ]


def restyled(records, **styles):
    return [{name: styles.get(name, lambda v: v)(v) for name, v in row.items()} for row in records]


def flat(records):
    return restyled(records, user=json.dumps, vector=json.dumps)


def pairs(user):
    return [{"key": key, "value": value} for key, value in user.items()]


def typed_pairs(user):
    return [{"key": k, "value": {"string_value": None, "double_value": v}} for k, v in user.items()]


def halves(records):
    return [pl.DataFrame(flat(records)).filter(part=part).write_csv().encode() for part in (0, 1)]


def zipped(records, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._day10.csv", "junk")
        for name, text in zip(["day10.csv", "day9.csv"], halves(records)[::-1], strict=True):
            archive.writestr(f"../{name}", text)


def tarred(records, path):
    with tarfile.open(path, "w:gz") as archive:
        for part, text in enumerate(halves(records)):
            member = tarfile.TarInfo(f"/logs/{part}.csv")
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text))


def spark_csv(records, path):
    pd.DataFrame(flat(records)).to_csv(
        path, index=False, quoting=1, doublequote=False, escapechar="\\"
    )


def arrow_types(records, path):
    table = pa.Table.from_pylist(
        restyled(flat(records), arm=Decimal, reward=lambda r: Decimal(f"{r:.2f}"))
    )
    users = pa.array(
        [list(row["user"].items()) for row in records], pa.map_(pa.string(), pa.float64())
    )
    table = table.set_column(5, "user", users).set_column(
        6, "vector", table["vector"].cast(pa.json_())
    )
    arrow_parquet.write_table(table, path)


def delta(records, path):
    for _, part in pl.DataFrame(records).group_by("part", maintain_order=True):
        part.write_delta(path, mode="append")


def pandas_excel(rows, path):
    with path.open("wb") as file:
        pd.DataFrame(rows).to_excel(file, engine="xlsxwriter", startrow=2)


WRITERS = {
    "pandas csv": lambda rows, path: pd.DataFrame(restyled(rows, vector=np.array)).to_csv(path),
    "pandas csv of NumPy numbers": lambda rows, path: pd.DataFrame(
        restyled(rows, user=lambda user: {k: np.float64(v) for k, v in user.items()})
    ).to_csv(path, sep="\t", compression="bz2"),
    "pandas csv as Spark escapes it": spark_csv,
    "pandas json": lambda rows, path: write(
        path, json.dumps(pd.DataFrame(rows).to_dict("records"), indent=1)
    ),
    "pandas parquet": lambda rows, path: pd.DataFrame(restyled(rows, arm=float)).to_parquet(path),
    "pandas feather": lambda rows, path: pd.DataFrame(rows).to_feather(path),
    "pandas excel": pandas_excel,
    "pandas hive": lambda rows, path: pd.DataFrame(rows).to_parquet(path, partition_cols=["part"]),
    "polars csv": lambda rows, path: pl.DataFrame(flat(rows)).write_csv(path, separator=";"),
    "polars json": lambda rows, path: pl.DataFrame(rows).write_json(path),
    "polars json lines of records": lambda rows, path: pl.DataFrame(
        restyled(rows, user=typed_pairs)
    ).write_ndjson(path),
    "polars parquet of records": lambda rows, path: pl.DataFrame(
        restyled(rows, user=pairs, arm=str)
    ).write_parquet(path),
    "polars arrow": lambda rows, path: pl.DataFrame(rows).write_ipc(path),
    "polars arrow stream": lambda rows, path: pl.DataFrame(rows).write_ipc_stream(path),
    "polars excel": lambda rows, path: (
        pl.DataFrame(flat(rows)).write_excel(path.with_suffix(".xlsx"))
        and path.with_suffix(".xlsx").rename(path)
    ),
    "polars delta": delta,
    "pyarrow csv": lambda rows, path: arrow_csv.write_csv(pa.Table.from_pylist(flat(rows)), path),
    "pyarrow feather": lambda rows, path: feather.write_feather(
        pa.Table.from_pylist(restyled(rows, user=typed_pairs)), path
    ),
    "pyarrow decimals, maps and JSON": arrow_types,
    "pyarrow hive of csv": lambda rows, path: dataset.write_dataset(
        pa.Table.from_pylist(flat(rows)),
        path,
        format="csv",
        partitioning=["part"],
        partitioning_flavor="hive",
        preserve_order=True,
    ),
    "zip": zipped,
    "tar": tarred,
}


def figures(log):
    result = evaluate(log, ["fixed:arm=2", "linucb", "thompson"], context="part,device,user,vector")
    return [(row.matched, row.clicks, row.ctr, row.ci95, row.estimates) for row in result.results]


@pytest.fixture(scope="module", params=[0, 1])
def clean(request, tmp_path_factory):
    records = random_log(request.param)
    return records, figures(write(tmp_path_factory.mktemp("clean") / "log", as_jsonl(records)))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)
@pytest.mark.parametrize("writer", WRITERS)
def test_the_result_is_the_same_to_the_last_digit(clean, writer, tmp_path):
    records, expected = clean
    WRITERS[writer](records, tmp_path / "log")
    assert figures(tmp_path / "log") == expected
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


@pytest.mark.slow
def test_objects_on_s3(monkeypatch, tmp_path):
    boto3, server = pytest.importorskip("boto3"), pytest.importorskip("moto.server")
    store = server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    store.start()
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{store.get_host_and_port()[1]}",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "REGION": "us-east-1",
        "ALLOW_HTTP": "true",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    try:
        records = random_log(2)
        expected = figures(pl.DataFrame(records))
        for name in (
            "pyarrow hive of csv",
            "polars csv",
            "pandas parquet",
            "pandas hive",
            "polars delta",
        ):
            WRITERS[name](records, tmp_path / name.replace(" ", "."))
        client = boto3.client("s3", region_name="us-east-1")
        client.create_bucket(Bucket="logs")
        for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
            client.put_object(
                Bucket="logs", Key=str(path.relative_to(tmp_path)), Body=path.read_bytes()
            )
        for key in (
            "polars.csv",
            "pyarrow.hive.of.csv/",
            "pandas.parquet",
            "pandas.hive/",
            "pandas.hive/*/*.parquet",
            "polars.delta/",
        ):
            assert figures(f"s3://logs/{key}") == expected, key
        with pytest.raises(InputError, match=r"cannot be read.*AWS_ACCESS_KEY_ID"):
            open_log("s3://logs/absent.csv")
    finally:
        store.stop()


def workbook(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in cells.items():
                sheet.write_row(place, row)
    return path


def test_sheets(tmp_path):
    log = {"A3": ["arm", "reward"], "A4": ["007", 1e-12], "A5": [7, 0.123456789012345]}
    path = workbook(tmp_path / "log", {"Empty": {}, "Log": log, "Bad": {**log, "B5": ["x"]}})
    events, opened = read(path)
    assert [(event.arm, event.reward) for event in events] == [
        ("007", 1e-12),
        ("7", 0.123456789012345),
    ]
    assert '"Log" was read. Name another with --sheet' in opened.warnings[0]
    assert opened.files == [path]
    numbers = workbook(tmp_path / "n", {"Log": {"A1": ["arm", "reward"], "A2": ["a", 1.125]}})
    assert events_in(numbers, decimal=",")[0].reward == 1.125
    with pytest.raises(InputError, match="row 5: expected a number"):
        events_in(path, sheet="bad")
    with pytest.raises(InputError, match=r'no sheet "x". The sheets are: "Empty", "Log"'):
        events_in(path, sheet="x")
    with pytest.raises(InputError, match="spans more than the limit"):
        events_in(workbook(tmp_path / "vast", {"Log": {**log, "XFD1048576": [1]}}))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_that_is_too_large_or_cut_off(pack, tmp_path, monkeypatch):
    pack(random_log(0), path := tmp_path / "log")
    with pytest.raises(InputError, match="larger than the limit of 20,000 bytes"):
        events_in(File(path, max_bytes=20_000))
    for end in (len(path.read_bytes()) // 2, -3):
        with pytest.raises(InputError, match="cut off"):
            events_in(write(tmp_path / "cut", path.read_bytes()[:end]))
    monkeypatch.setattr(archives, "MAX_MEMBERS", 1)
    with pytest.raises(InputError, match="more than the limit of 1 files"):
        events_in(path)


def test_a_tar_file_that_is_cut_between_its_files(tmp_path):
    tarred(random_log(0, 4), tmp_path / "log")
    whole = gzip.decompress((tmp_path / "log").read_bytes())
    assert len(events_in(write(tmp_path / "whole", whole))) == 4
    for end in (1024, 1100):
        with pytest.raises(InputError, match="cut off"):
            events_in(write(tmp_path / "cut", whole[:end]))


def test_a_glob_does_not_read_what_a_delta_table_deleted():
    with pytest.raises(InputError, match="is a Delta table"):
        events_in(Path(__file__).with_name("cases") / "delta" / "*.parquet")


@pytest.mark.parametrize(
    "cell",
    [
        "[__import__('os').getpid()]",
        "{'a': 1 + 1}",
        "[x for x in (1,)]",
        "[" * 99 + "'a'" + "]" * 99,
    ],
)
def test_a_literal_is_parsed_and_never_evaluated(cell):
    [event] = events_in(pl.DataFrame({"arm": "a", "click": 1, "x": [cell]}), context="x")
    assert event.context == {f"x={cell}": 1}


def test_a_vector_that_numpy_cut_short_is_refused():
    frame = pl.DataFrame({"arm": "a", "click": 1, "x": [str(np.arange(2000.0))]})
    with pytest.raises(InputError, match="cut short"):
        events_in(frame, context="x")
