"""The tutorial's commands print what it says, and the manual's Python runs."""

import re
import shlex
import signal
import sys
from contextlib import ExitStack

import pytest

from support.command import ROOT, TWO_TOWNS, background, command


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.M | re.S)


def shown(text):
    return [line for line in text.splitlines() if line != "..."]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends Ctrl-C as a POSIX signal")
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, scenario), *steps = blocks("tutorials/first-market.md")
    assert scenario == TWO_TOWNS.read_text()
    (tmp_path / "two-towns.yaml").write_text(scenario)
    terminals, port = [], ""
    with ExitStack() as stack:
        for language, text in steps:
            for line in shown(text) if language == "text" else ():
                terminals[-1].wait_for(line)
            for step in text.split("$ ddnd ")[1:]:
                typed, _, expected = step.partition("\n")
                words = shlex.split(typed.replace("PORT", port))
                if "--live" in words or "watch" in words:
                    terminals.append(stack.enter_context(background(tmp_path, *words)))
                    for line in shown(expected):
                        terminals[-1].wait_for(line.replace("PORT", ""))
                    port = port or re.search(r"127\.0\.0\.1:(\d+)", terminals[0].text())[1]
                    continue
                if words == ["run", "first-fault"]:
                    terminals[0].finish(signal.SIGINT)
                    terminals[1].finish()
                done = command(*words)
                assert done.status == 0, done.err
                assert [line for line in shown(expected) if line not in done.out + done.err] == []
    assert len(terminals) == 2


def test_the_python_page():
    names = {}
    for language, code in blocks("reference/python.md"):
        if language == "python":
            exec(code, names)
    assert (names["result"].status, len(names["result"].commands)) == ("converged", 2)
    assert len(names["power"]) == 24 * 5
