import gzip
import os
import socket
import struct
import time
from email.utils import formatdate

import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.data import download
from creditshocks.data.fetch import FetchError
from creditshocks.errors import DataNotice, SpecificationError
from tests.data.server import ECB, FRED, ecb_file, fred_file, serving

GDP = pd.Series([10.5, 11.5, 12.5], pd.period_range("2000Q1", periods=3, freq="Q", name="date"), name="GDPC1")
FILE = fred_file("GDPC1", GDP).encode()
URL = FRED.format("GDPC1")


def reset(handler):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


def busy(retry_after):
    def reply(handler):
        handler.send_response(429)
        handler.send_header("Retry-After", retry_after)
        handler.end_headers()

    return reply


FAULTS = {
    "reset": (reset, "broke the connection.*3 times", 3),
    "busy for an hour": (busy("3600"), "429.*60 minutes", 1),
    "unknown id": (404, "404.*spelling", 1),
    "syntax": (400, "400", 1),
    "forbidden": (403, "403", 1),
    "down": (503, "503.*3 times", 3),
    "web page": ("<!DOCTYPE html>\n<html><title>Sign in</title></html>\n", "web page", 1),
    "empty": ("", "empty", 1),
    "another series": (FILE.replace(b"GDPC1", b"OTHER"), "GDPC1", 1),
    "short of its length": (lambda handler: handler.send(FILE[:-16], {"Content-Length": len(FILE)}), "cut off", 3),
    "short with no length": (lambda handler: handler.send(FILE[:-3], {}), "cut off", 3),
    "short in chunks": (lambda handler: handler.send(b"ff\r\n" + FILE, {"Transfer-Encoding": "chunked"}), "cut off", 3),
    "silent": (lambda handler: time.sleep(0.4), "within 0.2 seconds", 3),
}


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with serving(monkeypatch, tmp_path / "cache") as server:
        server.replies[URL] = FILE
        yield server


def cached():
    return {path.name: path.read_bytes() for path in cs.fetch.cache_folder().glob("*")}


def test_fred_is_cached_for_a_day(server):
    for _ in range(2):
        pd.testing.assert_frame_equal(cs.fetch.fred("gdpc1"), GDP.to_frame())
    assert server.calls[URL] == 1
    cs.fetch.fred("GDPC1", refresh=True)
    os.utime(next(cs.fetch.cache_folder().iterdir()), (0, time.time() - 90_000))
    server.replies[URL] = fred_file("GDPC1", 2 * GDP)
    assert cs.fetch.fred("GDPC1").iat[0, 0] == 21 and server.calls[URL] == 3


def test_several_frequencies(server):
    rate = pd.Series(range(9), pd.period_range("2000-01", periods=9, freq="M"))
    packed = gzip.compress(fred_file("FEDFUNDS", rate).encode())
    headers = {"Content-Encoding": "gzip", "Content-Length": len(packed)}
    server.replies[FRED.format("FEDFUNDS")] = lambda handler: handler.send(packed, headers)
    with pytest.raises(SpecificationError, match=r"'FEDFUNDS' is M.*`frequency`"):
        cs.fetch.fred(["GDPC1", "FEDFUNDS"])
    table = cs.fetch.fred({"gdp": "GDPC1", "rate": "FEDFUNDS"}, frequency="Q", how={"rate": "last"})
    assert table.to_dict("list") == {"gdp": GDP.tolist(), "rate": [2, 5, 8]}


def test_ecb(server):
    first, second = (ecb_file(f"BLS.Q.{area}.X", GDP * i) for i, area in enumerate(["DE", "FR"], 1))
    server.replies[ECB.format("BLS", "Q.DE+FR.X")] = first + second.split("\n", 1)[1]
    table = cs.fetch.ecb("BLS.Q.DE+FR.X")
    pd.testing.assert_frame_equal(table, pd.DataFrame({"BLS.Q.DE.X": GDP, "BLS.Q.FR.X": 2 * GDP}))
    with pytest.raises(SpecificationError, match="2 series"):
        cs.fetch.ecb({"standards": "BLS.Q.DE+FR.X"})


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_is_named_and_spares_the_cache(server, fault):
    reply, message, attempts = FAULTS[fault]
    timeout = 0.2 if fault == "silent" else None
    server.replies[URL] = reply
    with pytest.raises(FetchError, match=message):
        cs.fetch.fred("GDPC1", timeout=timeout)
    assert server.calls[URL] == attempts and not cached()
    server.replies[URL] = FILE
    cs.fetch.fred("GDPC1")
    before, server.replies[URL] = cached(), reply
    with pytest.warns(DataNotice, match="The copy of .* was used"):
        pd.testing.assert_frame_equal(cs.fetch.fred("GDPC1", refresh=True, timeout=timeout), GDP.to_frame())
    assert cached() == before


def test_a_passing_fault_is_retried(server):
    server.replies[URL] = [429, 500, FILE]
    assert cs.fetch.fred("GDPC1").shape == (3, 1)


def test_a_retry_waits_as_long_as_the_server_asks(server, monkeypatch, capsys):
    pauses = []
    monkeypatch.setattr(download.time, "sleep", pauses.append)
    server.replies[URL] = [busy("7"), busy(formatdate(time.time() + 100, usegmt=True)), FILE, reset, FILE]
    assert cs.fetch.fred("GDPC1").shape == (3, 1) and "Downloading FRED series 'GDPC1'" in capsys.readouterr().err
    assert pauses[0] == 7 and 40 < pauses[1] <= 100
    assert cs.fetch.fred("GDPC1", refresh=True, progressbar=False).shape == (3, 1) and not capsys.readouterr().err


def test_a_series_that_fred_may_show_only_part_of_says_so(server):
    server.replies[FRED.format("BAMLH0A0HYM2")] = fred_file("BAMLH0A0HYM2", GDP)
    with pytest.warns(DataNotice, match="begins in 2000Q1.*only three years.*BAA10Y"):
        cs.fetch.fred("BAMLH0A0HYM2")


def test_a_damaged_cache_is_replaced():
    cs.fetch.fred("GDPC1")
    next(cs.fetch.cache_folder().iterdir()).write_bytes(b"")
    assert cs.fetch.fred("GDPC1").shape == (3, 1) and list(cached().values()) == [FILE]


def test_an_unwritable_cache_loses_nothing(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.warns(DataNotice, match="CREDITSHOCKS_CACHE"):
        assert cs.fetch.fred("GDPC1").shape == (3, 1)


def test_offline(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("CREDITSHOCKS_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.delenv("CREDITSHOCKS_DATA", raising=False)
        for action in (lambda: cs.fetch.fred("GDPC1"), cs.datasets.ea_lending):
            with pytest.raises(FetchError, match="offline"):
                action()


@pytest.mark.parametrize("ids", ["", "GDP C1", "GDP&x=1", [], 5, [None]])
def test_bad_ids_are_refused_before_any_request(server, ids):
    for get in (cs.fetch.fred, cs.fetch.ecb):
        with pytest.raises(SpecificationError):
            get(ids)
    assert not server.calls
