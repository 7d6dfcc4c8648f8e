"""Exports results in OMNeT++'s text format, version 3: a .sca and a .vec file for each run."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from motebed.errors import BadInput
from motebed.results.counts import Value
from motebed.results.derived_files import exports_in, is_export
from motebed.results.files import make_folder, remove, replacing
from motebed.results.folder import ResultFolder, RunFolder
from motebed.results.ledger_reader import LedgerReader
from motebed.results.metrics import find_metric
from motebed.results.run_result import RunResult, read_node_table
from motebed.results.summary import Summary, param_text
from motebed.results.tally import Tally

_UNITS = {"seconds": "s", "bytes": "B"}
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"})


def _line(*tokens: object) -> str:
    def quoted(token: str) -> str:
        return token if re.fullmatch(r'[^\s"\\]+', token) else f'"{token.translate(_ESCAPES)}"'

    return " ".join(quoted(str(token)) for token in tokens) + "\n"


@dataclass
class _Moments:
    vector: int
    count: int = 0
    min: float = float("inf")
    max: float = -float("inf")
    sum: float = 0.0
    sqrsum: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        self.min, self.max = min(self.min, value), max(self.max, value)
        self.sum += value
        self.sqrsum += value * value


def export(folder: ResultFolder, target: Path) -> int:
    """Replaces any earlier export in `target`, and returns the number of runs, less those cut short."""
    summary = Summary.read(folder)
    runs = [run for run in summary.runs if not run.partial]
    network = re.sub(r"\W", "_", summary.scenario)
    paths = {target / f"{run.folder}.{kind}" for run in runs for kind in ("sca", "vec")}
    for path in sorted(paths):
        if os.path.lexists(path) and not is_export(path):
            raise BadInput(f"{path} is not motebed's, and is left as it is. Move it, or give another --out.")
    make_folder(target)
    for run in runs:
        header = "".join(_header(summary, network, run))
        with (
            replacing(target / f"{run.folder}.vec") as vectors,
            replacing(target / f"{run.folder}.sca") as scalars,
        ):
            vectors.write(header)
            latencies = _write_vectors(folder.run(run.number), network, vectors)
            scalars.write(header)
            scalars.writelines(_scalars(folder.run(run.number), network, run, latencies))
    remove(path for path in exports_in(target) if path not in paths)
    return len(runs)


def _header(summary: Summary, network: str, run: RunResult) -> Iterator[str]:
    params = {name: param_text(value) for name, value in run.params.items()}
    variables = ", ".join(f"${name}={value}" for name, value in params.items())
    attributes = {
        "configname": network,
        "network": network,
        "experiment": summary.scenario,
        "measurement": variables,
        "iterationvars": variables,
        "runnumber": run.number - 1,
        "repetition": run.repetition,
        "replication": f"#{run.repetition}",
        "seedset": run.seed,
        "engine": summary.engine,
        "verdict": run.verdict,
    }
    yield _line("version", 3)
    yield _line("run", f"{network}-{run.number - 1}-{(run.fingerprint or '')[:16]}")
    yield from (_line("attr", *attribute) for attribute in attributes.items())
    yield from (_line("itervar", *param) for param in params.items())
    yield "\n"


def _write_vectors(folder: RunFolder, network: str, file: TextIO) -> dict[str, _Moments]:
    """Writes the latency of each arrival, in a vector for each receiver, and returns their statistics."""
    latencies: dict[str, _Moments] = {}
    last_time: dict[str, float] = {}

    def delivered(sender: str, receiver: str, sent_at: float, now: float) -> None:
        if receiver not in latencies:
            latencies[receiver] = _Moments(len(latencies))
            file.write(_line("vector", len(latencies) - 1, f"{network}.{receiver}", "latency:vector", "TV"))
            file.write(_line("attr", "unit", "s"))
        latency, last_time[receiver] = round(now - sent_at, 6), max(now, last_time.get(receiver, 0.0))
        latencies[receiver].add(latency)
        file.write(f"{latencies[receiver].vector}\t{last_time[receiver]:.6f}\t{latency:.6f}\n")

    tally = Tally(delivered)
    tally.add(LedgerReader(folder.ledger).new_records())
    tally.close()
    return latencies


def _scalars(
    folder: RunFolder, network: str, run: RunResult, latencies: dict[str, _Moments]
) -> Iterator[str]:
    def of(module: str, metrics: dict[str, Value]) -> Iterator[str]:
        for name in run.metrics:
            if (value := metrics.get(name)) is not None:
                yield _line("scalar", module, name, value)
                if (unit := find_metric(name).unit) in _UNITS:
                    yield _line("attr", "unit", _UNITS[unit])

    yield from of(network, run.metrics)
    for row in read_node_table(folder):
        yield from of(f"{network}.{row['node']}", row)
    for receiver, moments in latencies.items():
        yield _line("statistic", f"{network}.{receiver}", "latency:stats")
        yield from (
            _line("field", name, getattr(moments, name)) for name in ("count", "min", "max", "sum", "sqrsum")
        )
        yield _line("attr", "unit", "s")
