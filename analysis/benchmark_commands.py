"""Time whole commands, as a user waits for them. Run it on an otherwise idle Linux machine with 2 cores or more.

python analysis/benchmark_commands.py [start] [sweep]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from markdown_table import markdown_table

PAPER = Path(__file__).resolve().parent.parent / "scenarios" / "paper.toml"


def command_time_s(*arguments: object, cores: int | None = None) -> float:
    """Run a tdmasim command on at most this many cores, and return its wall-clock time."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "tdmasim", *map(str, arguments)],
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - started


def start(folder: Path) -> None:
    """Print the median of three timings of `--help` and of one whole run."""
    commands = {"--help": ["--help"], "run scenarios/paper.toml --out DIR": ["run", PAPER, "--out", folder]}
    medians = {name: sorted(command_time_s(*arguments) for _ in range(3))[1] for name, arguments in commands.items()}
    print(markdown_table([{"Command": f"`tdmasim {name}`", "Time (s)": f"{s:.2f}"} for name, s in medians.items()]))


def sweep(folder: Path) -> None:
    """Print the time of a sweep on one core and on two, and whether both give the same table."""
    grid = '"radio.decoders" = [1, 2, 3, 5, 10]\n"radio.beams" = [1, 2, 3, 5]'
    (folder / "sweep.toml").write_text(f"scenario = '{PAPER}'\nseeds = 10\n[grid]\n{grid}\n")
    one, two = (command_time_s("sweep", folder / "sweep.toml", "--out", folder / str(n), cores=n) for n in (1, 2))
    same = (folder / "1" / "results.csv").read_bytes() == (folder / "2" / "results.csv").read_bytes()
    row = {"1 core (s)": f"{one:.0f}", "2 cores (s)": f"{two:.0f}", "Speed-up": f"{one / two:.2f}"}
    print(markdown_table([row | {"Same table": "yes" if same else "NO"}]))


if __name__ == "__main__":
    parts = {"start": start, "sweep": sweep}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
