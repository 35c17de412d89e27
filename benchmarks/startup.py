"""Every command's `--help` as a new process, at the best of five, beside a Python that only imports Typer."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import table
from tests.surface import commands

TARGET = 1 / 3


def seconds(*command):
    def once():
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    return min(once() for _ in range(5))


def main():
    program = Path(sys.executable).with_name("liestream")
    helps = {" ".join(words): seconds(program, *words[1:], "--help") for words, _ in commands()}
    peer = seconds(sys.executable, "-c", "import typer")
    slowest = max(helps, key=helps.get)
    rows = [(f"{slowest} --help, the slowest of {len(helps)}", helps[slowest]), ("import typer", peer)]
    table(("Command", "Seconds", "Ratio"), [(name, f"{took:.3f}", f"{took / peer:.1f}") for name, took in rows])
    return helps[slowest] >= TARGET


if __name__ == "__main__":
    sys.exit(main())
