"""Writes the CSV files in a run's folder."""

from motebed.results.files import file_name, make_folder, write_csv
from motebed.results.folder import RunFolder
from motebed.results.metrics import metrics_of, never_in
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan

_LOSS = ["message", "sender", "receiver", "sent_at", "acked", "why", "cause"]
_ARRIVAL = ["message", "sender", "receiver", "received_at"]


def write_run_tables(plan: Plan, tally: Tally, folder: RunFolder, metrics: list[str]) -> None:
    nodes = {node.name: node for node in plan.nodes}
    write_csv(
        folder.nodes,
        ["node", "role", "address", *metrics, "never"],
        (
            [
                *(name, nodes[name].role_name, nodes[name].host.address),
                *metrics_of(counts, metrics).values(),
                " ".join(never_in(counts)),
            ]
            for name, counts in tally.per_node(nodes)
        ),
    )
    lost = [*_LOSS, "name"] if plan.tracked() else _LOSS
    write_csv(folder.path / "lost.csv", lost, (map(vars(loss).get, lost) for loss in tally.losses()))
    write_csv(folder.path / "duplicates.csv", _ARRIVAL, tally.duplicates)
    write_csv(folder.path / "misdelivered.csv", _ARRIVAL, tally.misdelivered)
    for number, (name, by_node) in enumerate(tally.tables.items()):
        rows = [{"node": node, **row} for node in nodes for row in by_node.get(node, ())]
        columns = list(dict.fromkeys(column for row in ({"node": ""}, *rows) for column in row))
        make_folder(folder.tables)
        write_csv(
            folder.tables / f"{file_name(name, number)}.csv", columns, (map(row.get, columns) for row in rows)
        )
