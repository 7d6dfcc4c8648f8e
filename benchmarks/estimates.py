"""What `check` estimates for the first run of each bundled scenario, beside what its simulation writes."""

import statistics
import sys
import tempfile
from dataclasses import replace

from motebed import api
from motebed.engines.sim.engine import Simulator
from motebed.experiments.estimate import estimate
from motebed.results.folder import ResultFolder
from motebed.scenario.library import bundled_folder

MOST_MESSAGES = 5000


def main() -> None:
    library, ratios = bundled_folder("experiments"), []
    names = sys.argv[1:] or [
        str(p.relative_to(library).with_suffix("")) for p in sorted(library.rglob("*.yaml"))
    ]
    print(
        "| scenario | messages | estimated | ledger, bytes | estimated | ratio |\n|---|--:|--:|--:|--:|--:|"
    )
    for name in names:
        study = api.load(name, repeat=1)
        study = replace(study, plans=study.plans[:1], numbers=study.numbers[:1])
        expected = estimate(study.plans)
        if expected.unknown or expected.messages > MOST_MESSAGES or not Simulator().can_run(study.plans):
            continue
        with tempfile.TemporaryDirectory() as out:
            ledger = ResultFolder(api.simulate(study, out, jobs=1).path).run(1).ledger.read_bytes()
        messages = ledger.count(b'"event":"generated"')
        ratios.append(expected.ledger / len(ledger))
        cells = (f"{each:,.0f}" for each in (messages, expected.messages, len(ledger), expected.ledger))
        print(f"| {name} | {' | '.join(cells)} | {ratios[-1]:.2f} |", flush=True)
    span = f"from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"\n{len(ratios)} ratios, {span}; their median is {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main()
