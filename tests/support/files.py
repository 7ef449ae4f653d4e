"""Where the tests find the checkout's files and the public samples."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
INPUTS = ROOT / "tests" / "inputs"
PLANS = ROOT / "tests" / "plans"
PGLIB_OPTIMA = [
    ("case30_as", 767.60, 3.3905),
    ("case24_ieee_rts", 61001.24, 49.6740),
    ("case14_ieee", 2051.53, 7.9210),
    ("case5_pjm", 14810.00, 30.0),
]
"""The least cost and its price with the network ignored, as listed beside the samples."""


def public_sample(name: str) -> Path:
    """A file of other people's data, which is kept beside the checkout and not in it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.is_file():
        pytest.skip(f"the public sample ../shared/data/{name} is absent")
    return path
