"""Any bytes give a result or one of our errors. A child process tries them, under caps on memory and time."""

import contextlib
import gzip
import io
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import rdata

import creditshocks as cs
from tests.data.test_reading import LAYOUTS, clean, rows_of, text_of, workbook_of
from tests.data.test_reading_layouts import mat_file
from tests.saved_fits import FOLDER

SECONDS_EACH = 120
WORDS = [b"\n", b",", b";", b"\t", b'"', b"\x00", b"\xff" * 4, b"\xff\xff\xff\x7f", b"1e999", b"-", b"9" * 30, b"0000"]
WORDS += [b"Year", b"Quarter", b"date", b"OBS_VALUE", b"country", b"1990-S2", b"2012d999", b"Q1", b"\\time", b"tcode"]
VALUES = ["null", "-1", "0", "1e999", "1000000000", "true", '""', "[]", "{}", '"2020"', "[[1]]", '{"table": 9}']


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at, other = (rng.randrange(len(content) + 1) for _ in range(2))
        piece = rng.choice(
            [rng.choice(WORDS), rng.randbytes(1), content[other : other + rng.choice([3, 30, 300])], b""]
        )
        content[at : at + rng.choice([len(piece), len(piece), 0, 7])] = piece
    return bytes(content)


def mutated_inside(archive, rng):
    """A zip file's own checksums would stop nearly all damage."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(file, "w") as new:
        chosen = rng.choice([name for name in old.namelist() if "sheet" in name or "workbook" in name])
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == chosen else old.read(name))
    return file.getvalue()


def tables(rng, folder):
    table = clean()
    texts = [text_of(layout(rows_of(table))) for layout in LAYOUTS.values()]
    texts += ["TIME_PERIOD,GEO,OBS_VALUE\n1990,a,1\n1991,a,2\n1990,b,3\n1991,b,4\n", "country,US,UK\nUS,0,1\nUK,1,0\n"]
    texts += [
        "Year,Quarter,a\n1990,3,1\n,4,2\n1991,1,3\n",
        text_of(rows_of(table, lambda at: at.year + at.quarter / 4)),
    ]
    stata = io.BytesIO()
    table.to_timestamp().to_stata(stata, convert_dates={"date": "tq"}, time_stamp=pd.Timestamp("2020"))
    rdata.write_rda(folder / "a.rda", {"a": pd.DataFrame({"date": [1990.0, 1991.0], "a": 1.5})}, compression=None)
    matlab = mat_file(t=1990.0 + np.arange(14), y=table.to_numpy(), names=np.array(list(table), dtype=object))
    binary = [stata.getvalue(), (folder / "a.rda").read_bytes(), matlab, gzip.compress(texts[0].encode(), mtime=0)]
    if data := os.environ.get("CREDITSHOCKS_DATA"):
        real = [Path(data, "raw", "shadowrate_ECB.xls"), *sorted(Path(data, "agencies").glob("*[!x]"))]
        binary += [path.read_bytes() for path in real]
    workbook = workbook_of(rows_of(table, number=float))
    while True:
        yield from (mutated(text.encode(rng.choice(["utf-8"] * 9 + ["utf-16"])), rng) for text in texts * 3)
        yield from (mutated_inside(workbook, rng) for _ in range(5))
        yield from (mutated(content, rng) for content in (*binary, workbook))
        yield rng.randbytes(rng.randrange(200))


def fits(rng, folder):
    """Damage to the bytes, and edits of the specification and the settings in files that have no checksum."""
    while True:
        content = rng.choice(sorted(FOLDER.glob("format1_*.nc"))).read_bytes()
        at = rng.randrange(len(content) - 2000)
        yield content[:at] + mutated(content[at : at + 2000], rng)[:2000].ljust(2000) + content[at + 2000 :]
        with h5py.File(buffer := io.BytesIO(content), "a") as file:
            text = file.attrs[name := rng.choice(["specification"] * 4 + ["settings"])]
            place = rng.choice(list(re.finditer(r'-?\d[\d.]*|null|true|false|"[^"]*"(?!:)', text)))
            file.attrs[name] = text[: place.start()] + rng.choice(VALUES) + text[place.end() :]
        yield buffer.getvalue()


def fuzz(target, count, seed):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2_000_000_000,) * 2)
    warnings.simplefilter("ignore")
    cases, read = {"reader": (tables, cs.read_series), "loader": (fits, cs.load)}[target]
    with tempfile.TemporaryDirectory() as folder:
        path, opened = Path(folder) / "case", 0
        for number, content in zip(range(count), cases(random.Random(seed), Path(folder)), strict=False):
            print(f"case {number}: {content[:600]!r}", file=sys.stderr)
            path.write_bytes(content)
            signal.alarm(SECONDS_EACH)
            with contextlib.suppress(cs.errors.CreditShocksError):
                opened += isinstance(read(path), pd.DataFrame | cs.Fit)
    print(opened)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize(
    ("target", "count", "seed"),
    [
        ("reader", 300, 0),
        ("loader", 16, 0),
        pytest.param("reader", 20_000, 1, marks=pytest.mark.slow),
        pytest.param("loader", 1000, 1, marks=pytest.mark.slow),
    ],
)
@pytest.mark.long
def test_any_bytes(target, count, seed):
    script = f"from tests.test_fuzz import fuzz; fuzz({target!r}, {count}, {seed})"
    result = subprocess.run([sys.executable, "-c", script], cwd=FOLDER.parent.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-5000:]
    assert 0 < int(result.stdout) < count
