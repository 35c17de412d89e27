"""One-way latency between two processes, beside ezmsg and dora-rs: `python -m benchmarks.latency`.

The time runs from just before a NumPy array is handed over until the receiver's code holds it as an array. Every
sender first copies it from a driver's buffer, untimed: ours into `ls.shared_array`, as our cameras do.
"""

import json
import multiprocessing
import socket
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from benchmarks.common import marked, table
from benchmarks.latency_dora import ISOLATED
from benchmarks.latency_load import CASES, TOTAL, arrival, by_case, load
from liestream.shared_memory import shared_copy


def messages(copy=np.copy):
    """The load, on a graph's clock."""
    steps = list(load())
    numbers = rx.generate_with_relative_time(0, lambda n: n < len(steps), lambda n: n + 1, lambda n: steps[n][0])
    return numbers.pipe(ops.map(lambda n: marked(copy(steps[n][1]))))


def placed(copy):
    graph, arrivals = ls.Graph(), []
    graph.stream("arrivals", messages(copy).pipe(ls.op.place(ops.map(arrival), keep="all"))).subscribe(arrivals.append)
    run(graph)
    return arrivals


def publish(address):
    graph = ls.Graph()
    # The pauses let the subscriber connect, and take the last message.
    stream = rx.concat(rx.timer(0.7).pipe(ops.ignore_elements()), messages(), rx.timer(0.5).pipe(ops.ignore_elements()))
    graph.stream("sent", ls.sinks.publish(stream, address, keep="all"))
    run(graph)


def published():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    sender = multiprocessing.get_context("fork").Process(target=publish, args=(address,))
    sender.start()
    graph, arrivals = ls.Graph(), []
    stream = ls.sources.subscribe(address, "received", keep="all").pipe(ops.map(arrival), ops.take(TOTAL))
    graph.stream("arrivals", stream).subscribe(arrivals.append)
    run(graph)
    sender.join()
    return arrivals


def run(graph):
    if not (report := graph.run(20)).ok:
        raise SystemExit(str(report))


def peer(module):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "arrivals.json"
        done = subprocess.run([sys.executable, "-m", module, out], capture_output=True, text=True, timeout=60)
        if done.returncode or not out.exists():
            raise SystemExit(f"{module} failed:\n{done.stdout}{done.stderr}")
        return json.loads(out.read_text())


def why_not_dora():
    if find_spec("dora") is None:
        return "it is not installed"
    try:
        subprocess.run([*ISOLATED, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return "it needs a network namespace of its own, from `unshare --net` and `ip`"
    return None


def main():
    runs = {"`op.place`": placed(shared_copy), "`op.place`, from an ordinary array": placed(np.copy)}
    runs["ezmsg"] = peer("benchmarks.latency_ezmsg")
    runs["`sinks.publish`, TCP on loopback"] = published()
    if reason := why_not_dora():
        print(f"dora-rs is left out: {reason}.\n")
    else:
        runs["dora-rs"] = peer("benchmarks.latency_dora")
    figures = {
        name: np.ravel([np.percentile(part, [50, 99]) for part in by_case(arrivals)]) * 1e6
        for name, arrivals in runs.items()
    }
    ratios = {name: row / figures["ezmsg"] for name, row in figures.items()}
    table(
        ("µs (of ezmsg's)", *(f"{case}, {figure}" for case in CASES for figure in ("median", "p99")), "Lost"),
        [(name, *map("{:.0f} ({:.2f})".format, figures[name], ratios[name]), TOTAL - len(runs[name])) for name in runs],
    )
    ahead = ratios["`op.place`"].max() < 1 and len(runs["`op.place`"]) == TOTAL
    raise SystemExit(0 if ahead else "op.place lost messages, or is not ahead of ezmsg in every column")


if __name__ == "__main__":
    main()
