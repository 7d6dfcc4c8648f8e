"""Keeps the broker's triples, in Oxigraph. A bad request raises ValueError and changes nothing."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

import pyoxigraph as ox

from motebed.nodes.smartspace.wire import Fact, Pattern, Triple

MOST_RESULTS = 20_000
_REBUILD_AFTER = 100_000
"""The removals after which the store is rebuilt. Oxigraph keeps what was removed, and slows with it."""
_PLAIN_LITERAL = re.compile(r'"([^"\\]*)"')
# Oxigraph would fetch over the machine's own network. An escape could spell the keyword.
_FEDERATED = re.compile(r"service|\\u", re.IGNORECASE)


@lru_cache(maxsize=1 << 15)
def _term(text: str) -> Any:
    if plain := _PLAIN_LITERAL.fullmatch(text):
        return ox.Literal(plain[1])
    try:
        [triple] = ox.parse(f"<a:a> <a:a> {text} .", ox.RdfFormat.N_TRIPLES)
    except (SyntaxError, ValueError):
        raise ValueError(f'{text[:100]!r} is not a term, such as <urn:a> or "text"') from None
    return triple.object


def _terms(pattern: Pattern) -> tuple[Any, Any, Any]:
    subject, predicate, value = (None if text is None else _term(text) for text in pattern)
    if not isinstance(subject, ox.NamedNode | ox.BlankNode | None) or not isinstance(
        predicate, ox.NamedNode | None
    ):
        raise ValueError("a subject is an IRI or a blank node, and a predicate an IRI")
    return subject, predicate, value


def _as_text(quad: Any) -> Triple:
    return str(quad.subject), str(quad.predicate), str(quad.object)


def normalised(pattern: Pattern) -> Pattern:
    """Returns the pattern with its terms written as the store writes them, so that they compare as text."""
    subject, predicate, value = (None if term is None else str(term) for term in _terms(pattern))
    return subject, predicate, value


class Triples:
    def __init__(self) -> None:
        self._store = ox.Store()
        self._serials: Counter[tuple[str, str]] = Counter()
        self._removals = 0

    def change(self, remove: Sequence[Pattern], insert: Sequence[Triple]) -> tuple[list[Triple], list[Fact]]:
        """Removes what matches the patterns, then inserts triples. Returns what went and what came."""
        store = self._store
        new = [ox.Quad(*_terms(triple)) for triple in insert]
        old = list(dict.fromkeys(quad for each in remove for quad in store.quads_for_pattern(*_terms(each))))
        for quad in old:
            store.remove(quad)
        added = []
        for quad in new:
            if quad not in store:
                store.add(quad)
                triple = _as_text(quad)
                self._serials[triple[:2]] += 1
                added.append((*triple, self._serials[triple[:2]]))
        self._removals += len(old)
        if self._removals > _REBUILD_AFTER:
            self._store, self._removals = ox.Store(), 0
            self._store.extend(store)
        return sorted(map(_as_text, old)), added

    def match(self, patterns: Sequence[Pattern]) -> list[Fact]:
        quads = (quad for pattern in patterns for quad in self._store.quads_for_pattern(*_terms(pattern)))
        return [
            (*triple, self._serials[triple[:2]]) for triple in sorted(set(map(_as_text, _limited(quads))))
        ]

    def sparql(self, query: str) -> list[dict[str, str]] | bool:
        """Runs a SPARQL query, and returns its rows, or the truth value of an ASK."""
        if _FEDERATED.search(query):
            raise ValueError("a query may not hold the word SERVICE or a \\u escape, anywhere")
        try:
            found = self._store.query(query)
            if isinstance(found, ox.QueryBoolean):
                return bool(found)
            if isinstance(found, ox.QueryTriples):
                return [dict(zip("spo", _as_text(triple), strict=True)) for triple in _limited(found)]
            names = found.variables
            return [{n.value: str(row[n]) for n in names if row[n] is not None} for row in _limited(found)]
        except (SyntaxError, OSError, RuntimeError) as error:
            raise ValueError(str(error)) from None


def _limited(results: Any) -> list[Any]:
    found = list(islice(results, MOST_RESULTS + 1))
    if len(found) > MOST_RESULTS:
        raise ValueError(f"there are more than {MOST_RESULTS:,} results")
    return found
