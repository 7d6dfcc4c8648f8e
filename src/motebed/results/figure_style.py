"""Holds what the figures of the report and of protocols share: colours, labels and the layout of graphs."""

from typing import Any

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
GREY = "#666666"
_LAYOUT_ROUNDS = 300


def shortened(text: str, most: int = 40) -> str:
    """Returns a user's text as a label: printable, and at most `most` characters long."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def graph_layout(graph: Any) -> dict[str, Any]:
    """Returns a place for each vertex of a networkx graph, so that distances follow the edges' `length`.

    This is stress majorization (Gansner, Koren and North, 2004). networkx's like layout needs SciPy.
    """
    import networkx as nx
    import numpy as np

    wanted = nx.floyd_warshall_numpy(graph, weight="length")
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    # It starts from classical scaling. A little of a circle parts the vertices that this puts on one spot.
    centring = np.eye(len(graph)) - 1 / len(graph)
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    places = np.array(list(nx.circular_layout(graph, scale=0.1).values()))
    places += (vectors * np.sqrt(values.clip(0)))[:, :-3:-1]
    for _ in range(_LAYOUT_ROUNDS):
        found = np.linalg.norm(places[:, None] - places[None], axis=2)
        pulls = np.divide(weights * wanted, found, out=np.zeros_like(found), where=found > 0)
        places = solver @ (np.diag(pulls.sum(axis=1)) - pulls) @ places
    return dict(zip(graph, nx.rescale_layout(places), strict=True))
