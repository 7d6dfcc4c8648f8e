"""Defines the outcome of a study, and writes the files at the top of its folder."""

import json
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from motebed import __version__
from motebed.errors import BadInput
from motebed.results.files import write_csv, write_json, write_text
from motebed.results.folder import ResultFolder
from motebed.results.generic_metrics import OTHER_COLUMNS
from motebed.results.junit import junit_xml
from motebed.results.metrics import METRICS, metric_names
from motebed.results.run_result import RunResult, Verdict
from motebed.results.statistics import PointResult, by_point

FORMAT = 1
_FACTS = ("folder", "repetition", "seed", "verdict", "partial", "fingerprint")
_MORE_OF_A_POINT = ("never", "ci95_low", "ci95_high")


@dataclass
class Summary:
    """Holds the results of a study's runs so far, as summary.json stores them."""

    scenario: str
    engine: str
    planned_runs: int
    study: str = ""
    """The study's identity. It differs between any two studies whose runs must not be mixed."""
    runs: list[RunResult] = field(default_factory=list)
    plots: list[dict[str, Any]] = field(default_factory=list)

    @property
    def partial(self) -> bool:
        return len(self.runs) < self.planned_runs or any(run.partial for run in self.runs)

    @property
    def verdict(self) -> Verdict:
        """The study's verdict: fail if any run fails, else inconclusive if any is in doubt or missing."""
        verdicts = {run.verdict for run in self.runs}
        if "fail" in verdicts:
            return "fail"
        return "inconclusive" if self.partial or "inconclusive" in verdicts else "pass"

    @property
    def has_checked_nothing(self) -> bool:
        return self.verdict == "pass" and not any(run.expectations for run in self.runs)

    @classmethod
    def read(cls, folder: ResultFolder) -> "Summary":
        """Reads a folder's summary.json. Raises BadInput if it is missing, damaged or of another format."""
        try:
            document = json.loads(folder.summary.read_bytes())
            if document["format"] != FORMAT:
                raise BadInput(
                    f"{folder.path} holds format {document['format']}; this motebed reads {FORMAT}"
                )
            return msgspec.convert(document, cls)
        except (FileNotFoundError, NotADirectoryError):
            raise BadInput(f"{folder.path} is not a result folder: it holds no summary.json") from None
        except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
            raise BadInput(f"{folder.summary} is damaged: {error}") from None

    def write(self, folder: ResultFolder) -> None:
        """Writes summary.json, junit.xml, runs.csv and points.csv."""
        points = by_point(self.runs)
        head = {"format": FORMAT, "motebed": __version__, "verdict": self.verdict, "partial": self.partial}
        write_json(folder.summary, head | vars(self) | {"points": points})
        write_text(folder.junit, junit_xml(self))
        self._write_tables(folder, points)

    def _write_tables(self, folder: ResultFolder, points: list[PointResult]) -> None:
        names = list(dict.fromkeys(name for run in self.runs for name in run.params))

        def cells(params: Mapping[str, Any]) -> list[str]:
            return [param_text(params.get(name)) for name in names]

        metrics = metric_names(run.metrics for run in self.runs)
        runs = (
            [
                *(getattr(run, fact) for fact in _FACTS),
                *cells(run.params),
                *map(run.metrics.get, metrics),
                " ".join(run.never),
            ]
            for run in self.runs
        )
        write_csv(folder.table, [*_FACTS, *param_columns(names, metrics), *metrics, "never"], runs)
        estimates = (
            [*cells(point.params), metric, *vars(found).values()]
            for point in points
            for metric, found in point.metrics.items()
        )
        write_csv(
            folder.points,
            [*param_columns(names), "metric", "n", "mean", "ci95", *_MORE_OF_A_POINT],
            estimates,
        )


def param_columns(names: Iterable[str], metrics: Container[str] = ()) -> list[str]:
    """Returns the headings of parameters, with a prefix where a metric or another column has the name."""
    return [
        f"param_{name}" if name in OTHER_COLUMNS or name in METRICS or name in metrics else name
        for name in names
    ]


def param_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def params_text(params: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={param_text(value)}" for name, value in params.items())
