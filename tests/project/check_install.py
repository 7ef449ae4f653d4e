"""The package as others get it, in clean environments outside the checkout: `make install-test`."""

import json
import subprocess
import sys
import zipfile

import pytest

from support.files import ROOT

pytestmark = pytest.mark.timeout(1200)


def pip(*words):
    subprocess.run([sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet", *words], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_holds_every_file_of_the_package_and_the_scenarios(wheel):
    listed = subprocess.check_output(["git", "ls-files", "agents", "scenarios"], cwd=ROOT, text=True).splitlines()
    wanted = {name.removeprefix("agents/") if name.startswith("agents/") else f"ddnd/{name}" for name in listed}
    assert not wanted - set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_market_and_a_plan_run_from_a_clean_install(source, wheel, tmp_path):
    """From git it is the last commit that is installed, and not the working tree."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "clean"], check=True)
    programs = tmp_path / "clean" / "bin"
    pip("--python", programs / "python", "install", wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    # Not activated, and with nothing on PATH: the embedded broker must come from the environment itself.
    command = [programs / "ddnd", "run", "five-bodies", "--json"]
    result = json.loads(subprocess.check_output(command, cwd=tmp_path, env={"PATH": ""}))
    expected = json.loads((ROOT / "tests" / "expected" / "five-bodies.expected.json").read_text())["uniform"]
    assert result["status"] == "converged"
    assert result["periods"][0]["prices"]["EB1"] == pytest.approx(expected["periods"][0]["prices"]["EB1"], rel=2e-4)
    command = [programs / "ddnd", "run", "campus", "--json"]
    planned = json.loads(subprocess.check_output(command, cwd=tmp_path, env={"PATH": ""}))
    assert planned["totals"]["cost"] == pytest.approx(1903.833468)
