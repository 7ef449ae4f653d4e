"""Lets PyPSA read a network from a file or a folder, quietly and without contacting any server."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddnd._model.errors import InputError

SUFFIXES = (".nc", ".nc4", ".netcdf")
_ROUTINE = re.compile("Importing network from PyPSA version|has not been optimized yet")


def require_pypsa() -> Any:
    try:
        import pypsa
    except ImportError:
        raise InputError("reading a PyPSA network needs PyPSA. Install it with: pip install pypsa") from None
    return pypsa


def read_network(path: Path) -> tuple[Any, list[str]]:
    """The network in a netCDF file or a CSV folder, and the warnings that PyPSA gave about it."""
    if path.is_dir():
        _check_folder(path)
    elif not path.is_file():
        raise InputError(f"{path}: there is no such file or folder.")
    pypsa = require_pypsa()
    with quiet() as complaints, pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        try:
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
        except Exception as error:  # PyPSA lets the errors of pandas, xarray and netCDF through.
            fix = "Save the network again with PyPSA's export_to_netcdf or export_to_csv_folder."
            raise InputError(f"{path}: PyPSA cannot read this ({_one_line(error)}). {fix}") from None
    return network, [f"PyPSA says: {complaint}" for complaint in complaints]


@contextmanager
def quiet() -> Iterator[list[str]]:
    """Hold back PyPSA's log, and collect its warnings about the network."""
    complaints: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not _ROUTINE.search(message := _one_line(record.getMessage())):
                complaints.append(message)

    logger, collector = logging.getLogger("pypsa"), Collector(logging.WARNING)
    propagates, logger.propagate = logger.propagate, False
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield complaints
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagates


def _check_folder(folder: Path) -> None:
    """PyPSA would take a table that a spreadsheet has saved differently for an empty one, and say nothing."""
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: this folder has no buses.csv. Name one that PyPSA's export_to_csv_folder wrote.")
    for path in sorted(folder.glob("*.csv")):
        with path.open("rb") as file:
            header = file.readline(2**20)
        if b"\0" in header:
            raise InputError(f"{path}: PyPSA reads only UTF-8, and this file is not. Save it as CSV UTF-8.")
        if b"," not in header and (b";" in header or b"\t" in header or b"|" in header or header.startswith(b"sep=")):
            fix = "Save it with commas between the columns, and points in numbers."
            raise InputError(f"{path}, line 1: PyPSA reads only columns that are separated by commas. {fix}")


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:300]
