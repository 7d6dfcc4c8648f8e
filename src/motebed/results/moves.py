"""Follows the records that lead a client to another node than it names: by failover, or by DNS."""

from collections.abc import Callable

from motebed.results.layout import Layout
from motebed.results.ledger_reader import Record
from motebed.results.routes import Routes


class Moves:
    def __init__(self, layout: Layout, routes: Routes) -> None:
        self._layout = layout
        self._routes = routes

    def handlers(self) -> dict[str, Callable[[Record], None]]:
        """Returns the method that takes each kind of record, by the name of its event."""
        return {
            "steered": self._steered,
            "name_servers": self._layout.names.declare,
            "looking_up": self._looking_up,
            "resolved": self._resolved,
            "fault": self._fault,
            "fault_over": self._fault_over,
        }

    def _steered(self, record: Record) -> None:
        self._layout.steered(record)
        self._routes.reconsider()

    def _looking_up(self, record: Record) -> None:
        self._layout.looking_up.setdefault(record.node, record.t)

    def _resolved(self, record: Record) -> None:
        if self._layout.resolved(record):
            self._routes.reconsider()

    def _fault(self, record: Record) -> None:
        if record.values:
            self._layout.names.repointed(record)
            self._routes.reconsider()

    def _fault_over(self, record: Record) -> None:
        if self._layout.names.stands_in_for:
            self._layout.names.restored(record)
            self._routes.reconsider()
