"""Lets PyPSA read a network from a file or a folder, quietly and without contacting any server."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ddnd._files.pypsa.csv_folder import CleanFolder, csv_files, unmarked
from ddnd._files.pypsa.omissions import Omissions
from ddnd._model.errors import InputError

_ROUTINE = re.compile("Importing network from PyPSA version|has not been optimized yet")


def require_pypsa() -> Any:
    try:
        import pypsa
    except ImportError:
        raise InputError("reading a PyPSA network needs PyPSA. Install it with: pip install pypsa") from None
    return pypsa


def read_network(path: Path, omissions: Omissions) -> tuple[Any, list[str]]:
    """The network in a netCDF file or a CSV folder, and remarks on it, among them PyPSA's warnings."""
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path}: there is no such file or folder.")
    files, pypsa = csv_files(path) if path.is_dir() else None, require_pypsa()
    with quiet() as complaints, pypsa.option_context("general.allow_network_requests", False):
        network, remarks = pypsa.Network(), []
        if files is None:
            with _reading(path):
                network.import_from_netcdf(path.resolve())
        else:
            with TemporaryDirectory() as copy:
                folder = CleanFolder(files, Path(copy), network, omissions)
                with _reading(path):
                    network.import_from_csv_folder(copy)
            folder.finish(network)
            remarks = folder.remarks()
    return network, [*remarks, *(f"PyPSA says: {unmarked(complaint)}" for complaint in complaints)]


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


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # PyPSA lets the errors of pandas, xarray and netCDF through.
        fix = "Save the network again with PyPSA's export_to_netcdf or export_to_csv_folder."
        raise InputError(f"{path}: PyPSA cannot read this ({_one_line(error)}). {fix}") from None


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:300]
