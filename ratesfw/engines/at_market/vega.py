"""Each trade's derivative by every quote of a surface, from far fewer revaluations than there are quotes.

A claim reads only a few sets of a surface's pillars, such as the four smiles around it. So sets that no claim shares
can be moved together, and each claim's change put down to the one that it reads (Curtis, Powell and Reid, 1974). A
claim that reads a single volatility is quicker still, by the chain rule.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.core.summaries import SummaryPricer
from ratesfw.engines.quoted.surface import LookUp, SurfaceVolatility
from ratesfw.foundation.arrays import Floats, Ints, Ragged, Sparse

_MOVE = 1e-6


class Reader(NamedTuple):
    """Values that follow the volatilities and add up to some trades', on curves that stand still."""

    values: Callable[[], Floats]
    trade: Ints


@runtime_checkable
class HasOwnModels(Protocol):
    """A pricer that fits a model to each of its options."""

    def readers(self, discounts: Floats) -> list[Reader]:
        """Quoted options, in the amounts that have the same vega."""

    def calibration(self, discounts: Floats) -> pd.DataFrame: ...


def readers_of(pricer: AnyPricer, discounts: Floats) -> list[Reader]:
    if isinstance(pricer, HasOwnModels):
        return pricer.readers(discounts)
    if isinstance(pricer, SummaryPricer):
        values = pricer.summary_values(discounts)
        return [Reader(lambda: pricer.formula(values), pricer.owner)]
    return [Reader(lambda: pricer.values(discounts), pricer.owner)]


def surface_vegas(source: SurfaceVolatility, readers: list[Reader], trades: int) -> Floats:
    """By trade and quote."""
    surface, set_of_pillar = source.surface, source.surface.set_of_pillar()
    reading, vegas = [], np.zeros((trades, len(set_of_pillar)))
    for reader in readers:
        look_ups, rows = source.look_ups_of(reader.values)
        if (by_chain_rule := _by_chain_rule(source, reader, look_ups)) is not None:
            np.add.at(vegas, (reader.trade[by_chain_rule.row], by_chain_rule.col), by_chain_rule.data)
        elif (sets := source.sets_read(look_ups, rows)).nnz:
            reading.append((reader, sets))
    if not reading:
        return surface.by_quote(vegas)
    sets_read = sparse.vstack([sets for _, sets in reading], format="csr")
    trade = np.concatenate([reader.trade for reader, _ in reading])

    for pillars in _moved_together(set_of_pillar, sets_read):
        moves, sides = np.zeros(len(set_of_pillar)), []
        for move in (_MOVE, -_MOVE):
            moves[pillars] = move
            with surface.moved(moves):
                sides.append(np.concatenate([reader.values() for reader, _ in reading]))
        reads = sets_read[:, set_of_pillar[pillars]].tocoo()
        np.add.at(vegas, (trade[reads.row], pillars[reads.col]), (sides[0] - sides[1])[reads.row] / (2 * _MOVE))
    return surface.by_quote(vegas)


def _by_chain_rule(source: SurfaceVolatility, reader: Reader, look_ups: list[LookUp]) -> sparse.coo_array | None:
    """By row and pillar; or None, unless each row reads one volatility, and the surface knows that one's slopes."""
    if len(look_ups) != 1 or not np.array_equal(look_ups[0].options.row, np.arange(len(reader.trade))):
        return None
    if (slopes := source.surface.slopes(*look_ups[0])) is None:
        return None
    sides = []
    for move in (_MOVE, -_MOVE):
        with source.raised(move):
            sides.append(reader.values())
    return sparse.coo_array(slopes.multiply((sides[0] - sides[1])[:, None] / (2 * _MOVE)))


def _moved_together(set_of_pillar: Ints, sets_read: Sparse) -> Iterator[Ints]:
    """The pillars that anything reads, in groups of which no row reads two."""
    shares_a_row = (sets_read.T @ sets_read).toarray() > 0
    order = set_of_pillar.argsort(kind="stable")
    by_set = Ragged.of(set_of_pillar[order], len(shares_a_row))
    for place in range(by_set.counts.max()):
        waiting = np.flatnonzero((by_set.counts > place) & shares_a_row.diagonal()).tolist()
        while waiting:
            group, is_barred, later = [], np.zeros(len(shares_a_row), dtype=bool), []
            for pillar_set in waiting:
                if is_barred[pillar_set]:
                    later.append(pillar_set)
                else:
                    group.append(pillar_set)
                    is_barred |= shares_a_row[pillar_set]
            yield order[by_set.starts[group] + place]
            waiting = later
