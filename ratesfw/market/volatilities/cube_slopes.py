"""How a cube's volatilities move with each of its quotes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ratesfw.foundation.arrays import Floats, Ragged, Sparse
from ratesfw.market.volatilities.cube_fit import CubeDates, CubeFit

_MOVE = 1e-6


def cube_slopes(
    dates: CubeDates, moved_fit: Callable[[Floats], CubeFit], expiry: Floats, tenor: Floats, offset: Floats
) -> Sparse:
    """By point and quote. `moved_fit` fits the cube with each quote moved by some amount.

    A volatility is a sum of terms that each rest on one node's quotes. So the first quote of every node is moved at
    once, then the second, and each term's change is put down to its own node's.
    """
    of_levels = dates.all_nodes.weights(expiry, tenor).tocoo()
    point, node = of_levels.row, of_levels.col
    if dates.smile_grid is not None:
        of_smiles = dates.smile_grid.weights(expiry, tenor).tocoo()
        point, node = np.append(point, of_smiles.row), np.append(node, dates.smile_nodes[of_smiles.col])

    def terms(fit: CubeFit) -> Floats:
        levels = of_levels.data * fit.level[of_levels.col]
        if fit.smiles is None:
            return np.asarray(levels)
        spreads = (
            fit.smiles.at(of_smiles.col, offset[of_smiles.row], dates.terms.flat_from)
            - fit.level[dates.smile_nodes[of_smiles.col]]
        )
        return np.append(levels, of_smiles.data * spreads)

    node_of_quote = dates.terms.quotes.node
    order, by_node = node_of_quote.argsort(kind="stable"), Ragged(np.bincount(node_of_quote))
    entries = []
    for place in range(by_node.counts.max()):
        moves = np.zeros(len(order))
        moves[order[by_node.starts[by_node.counts > place] + place]] = _MOVE
        slopes = (terms(moved_fit(moves)) - terms(moved_fit(-moves))) / (2 * _MOVE)
        is_moved = by_node.counts[node] > place
        entries.append((slopes[is_moved], point[is_moved], order[by_node.starts[node[is_moved]] + place]))
    slope, row, quote = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((slope, (row, quote)), shape=(len(offset), len(order)))
