"""A file that is not text is named for what it is."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import scipy.io

import ddnd
from support.command import command
from support.markets import grid, site

TABLE = b"time,price\n2024-01-01 00:00,1\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(save, data):
    save(buffer := io.BytesIO(), data)
    return buffer.getvalue()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table prices (price)")
        return connection.serialize()


FILES = {
    "xlsx": (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "an Excel workbook", "as CSV"),
    "xls": (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504), "an Excel workbook", "as CSV"),
    "ods": (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "an OpenDocument", "as CSV"),
    "docx": (zipped({"word/document.xml": ""}), "a word processor's", "plain text file"),
    "zip": (zipped({"prices.csv": TABLE}), "a ZIP archive", "Unpack"),
    "gz": (gzip.compress(TABLE, mtime=0), "a compressed file", "Unpack"),
    "bz2": (bz2.compress(TABLE), "a compressed file", "Unpack"),
    "xz": (lzma.compress(TABLE), "a compressed file", "Unpack"),
    "mat": (saved(scipy.io.savemat, {"price": [1.0]}), "a MATLAB data file", "savecase"),
    "npy": (saved(np.save, np.ones(3)), "a NumPy array", "as CSV"),
    "pkl": (pickle.dumps([1.0]), "a Python pickle", "as CSV"),
    "db": (database(), "an SQLite database", "as CSV"),
    "h5": (b"\x89HDF\r\n\x1a\n" + bytes(8) + b"\x01", "a netCDF or HDF5 file", "ddnd import"),
}


@pytest.mark.parametrize("suffix", FILES)
def test_a_profile_is_recognised_by_its_contents(tmp_path, suffix):
    content, kind, fix = FILES[suffix]
    (tmp_path / "p.csv").write_bytes(content)
    with pytest.raises(ddnd.InputError, match=f"p.csv: this is {kind}.*{fix}"):
        ddnd.build(site(utility=grid({"file": "p.csv", "column": "price"})), tmp_path)


@pytest.mark.parametrize("verb", ["check", "import"])
def test_a_workbook_is_no_scenario_and_no_case(tmp_path, verb):
    (tmp_path / "site.xlsx").write_bytes(FILES["xlsx"][0])
    done = command(verb, tmp_path / "site.xlsx")
    assert (done.status, "this is an Excel workbook" in done.err) == (2, True)


def test_text_may_begin_like_a_binary_file(tmp_path):
    (tmp_path / "p.csv").write_text("PAR1,PAR2\n3,4\n")
    scenario = ddnd.build(site(utility=grid({"file": "p.csv", "column": "PAR1", "times": "ignore"})), tmp_path)
    assert scenario.devices()["A/utility"].buy_price == (3,)
