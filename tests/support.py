"""Where the tests' inputs are, and small scenarios that many tests share."""

import contextlib
import csv
import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import tdmasim
from tdmasim.cli.app import main
from tdmasim.cli.terminal import terminal

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EDGE_BPS = 10e6  # A link as long as the range, with the default radio: 1 MHz × 10 bit/s/Hz.
METHODS = ("jrs", "colgen", "shortest-path", "round-robin")  # All but "deadline", which needs periodic flows.


def outside_file(*parts):
    """A file that belongs to others and is not in the repository. The test is skipped without it."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"{parts[-1]} is not part of the repository, and is not here")
    return path


def scenario_of(positions, flows, radio=None, **sections):
    """Nodes as {id: (x, y)} and flows as (source, destination) or dicts, at a range of 100 m."""
    return tdmasim.build_scenario(
        {"nodes": [{"id": name, "x": x, "y": y} for name, (x, y) in positions.items()]},
        radio={"range_m": 100, **(radio or {})},
        flows=[flow if isinstance(flow, dict) else {"source": flow[0], "destination": flow[1]} for flow in flows],
        **sections,
    )


def chain(names, flows=None, radio=None, **sections):
    """One node per letter, 100 m apart, with one flow from end to end unless told otherwise."""
    positions = {name: (100 * i, 0) for i, name in enumerate(names)}
    return scenario_of(positions, flows or [(names[0], names[-1])], radio, **sections)


def expected(kind):
    with (CASES / kind / "expected.csv").open() as file:
        return list(csv.DictReader(file))


def cases(kind):
    return pytest.mark.parametrize("case", expected(kind), ids=lambda case: case["case"])


def with_slots(scenario, rows, folder):
    """The plan for a slot table given as "0ab 1bc": a slot, a sender and a receiver each."""
    path = folder / "slots.csv"
    path.write_text("slot,sender,receiver\n" + "".join(f"{row[:-2]},{row[-2]},{row[-1]}\n" for row in rows.split()))
    return tdmasim.load_schedule(scenario, path)


def adds_up(result):
    packets = result.packets
    return packets["generated"] == packets["delivered"] + packets["in_flight"] + sum(packets["dropped"].values())


def command(*arguments, cwd=None):
    """Run a tdmasim command in this process, which saves seconds of imports. Return what `subprocess.run` would."""
    words = ["tdmasim", *map(str, arguments)]
    out, errors = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    with (
        contextlib.chdir(cwd or "."),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
        mock.patch.object(sys, "argv", words),
        pytest.raises(SystemExit) as stop,
    ):
        terminal.__init__()  # A new process would not remember which warnings have been printed.
        main()
    printed = (stream.buffer.getvalue().decode() for stream in (out, errors))
    return subprocess.CompletedProcess(words, stop.value.code or 0, *printed)


def command_in_new_process(*arguments, cwd=None):
    """Run tdmasim just as a user would. This takes seconds, so it is for tests of the process itself."""
    return subprocess.run(
        [sys.executable, "-m", "tdmasim", *map(str, arguments)],
        cwd=cwd,
        env=dict(os.environ),  # Without the COLUMNS that readline sets behind Python's back.
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
