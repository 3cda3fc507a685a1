"""Work on Dask: a worker stands where this process stands, does one task, and leaves no trace.

Tasks are pure, and carry their own inputs, so the scheduler can run those of a lost worker again anywhere.
"""

import dataclasses
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import QuantLib as ql

from ratesfw.claims import Batch, PricingEngine
from ratesfw.curves import IndexLink, unpickle
from ratesfw.curves.saved_state import SETTINGS, Fixings, replace_fixings, stored_fixings
from ratesfw.curves.session import borrowed_state
from ratesfw.dates import Dates, serials, to_quantlib
from ratesfw.engines import DiscountingEngine, Engine, MarketEngine, ModelEngine
from ratesfw.engines.base import Registrations, registering, registrations_for
from ratesfw.errors import InputError, RatesWarning, UnsupportedError
from ratesfw.market import Market
from ratesfw.market_files.description import MarketDescription
from ratesfw.models import Model

if TYPE_CHECKING:  # Dask is optional
    from distributed import Client

TRADES_TO_A_SLICE = 25_000
_ONE_AT_A_TIME = threading.Lock()  # QuantLib's state belongs to the process, whatever threads a worker has


class Rebuilt(NamedTuple):
    """A worker's copy of the market and the engine."""

    market: Market
    engine: PricingEngine
    indexes: list[ql.InterestRateIndex]

    def batch(self, pickled: bytes) -> Batch:
        batch: Batch = unpickle(pickled, self.indexes)
        return batch


@dataclasses.dataclass(frozen=True)
class Setting:
    """All that a worker needs to stand where this process stands."""

    market: MarketDescription
    swap_fixings: dict[tuple[str, str], Fixings]
    holidays: dict[str, tuple[Dates, Dates]]
    settings: dict[str, object]
    engine: Callable[[Model], Engine] | None
    market_paths: tuple[int, int] | None  # the paths and the seed, if the engine is the market's own MarketEngine
    forecast_unpublished: bool
    pricers: Registrations

    @classmethod
    def of(cls, engine: PricingEngine, market: Market, batch: Batch | None = None) -> "Setting":
        """For a batch that is built here; or without one, for any that the workers may build."""
        description, swaps = market.snapshot()
        swap_indexes = {key: market.swap_index(*key) for key in swaps}
        links = [IndexLink.of(index) for index in (*market.indexes.values(), *swap_indexes.values())]
        for link in batch.links if batch else ():
            if link not in links:
                raise UnsupportedError(f"this work rebuilds the market, and {link} is not its index; use market.index")
        on_model = isinstance(engine, ModelEngine) and bool(market.parameters) and engine.model is market.model
        if (
            not on_model
            and not market._is_own_engine(engine)
            and not (
                type(engine) is DiscountingEngine
                and engine.discount is DiscountingEngine(market.discount_curve).discount
            )
        ):
            raise UnsupportedError(
                f"this work rebuilds the market, and {engine!r} is not market.engine(), nor on market.model or its "
                "discount curve"
            )
        calendars = {name: index.fixingCalendar() for name, index in market.indexes.items()}
        return cls(
            description,
            {key: stored_fixings(index) for key, index in swap_indexes.items()},
            {name: (serials(own.addedHolidays()), serials(own.removedHolidays())) for name, own in calendars.items()},
            {name: getattr(ql.Settings.instance(), name) for name in SETTINGS},
            engine.recipe() if isinstance(engine, ModelEngine) else None,
            (engine.paths, engine.seed) if isinstance(engine, MarketEngine) else None,
            getattr(engine, "forecast_unpublished", False),
            registrations_for(engine, batch) if isinstance(engine, Engine) else {},
        )

    @contextmanager
    def entered(self) -> Iterator[Rebuilt]:
        """The market and the engine, with QuantLib's state as it was at home."""
        with _ONE_AT_A_TIME, borrowed_state([]) as saved, ExitStack() as undo:
            for name, value in self.settings.items():
                setattr(ql.Settings.instance(), name, value)
            for name, holidays in self.holidays.items():
                calendar = self.market.curves[name].index.build(ql.YieldTermStructureHandle()).fixingCalendar()
                undo.callback(
                    _set_holidays, calendar, serials(calendar.addedHolidays()), serials(calendar.removedHolidays())
                )
                _set_holidays(calendar, *holidays)
            undo.enter_context(registering(self.pricers))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RatesWarning)  # loading at home has given them
                market = undo.enter_context(Market(self.market))
            swap_indexes = [market.swap_index(*key) for key in self.swap_fixings]
            for index, fixings in zip(swap_indexes, self.swap_fixings.values(), strict=True):
                saved.add(index)
                replace_fixings(index, fixings)
            yield Rebuilt(market, self.engine_on(market), [*market.indexes.values(), *swap_indexes])

    def engine_on(self, market: Market) -> Engine:
        """An engine of the same kind and settings."""
        engine: Engine
        if self.market_paths and isinstance(at_market := market.engine("market"), MarketEngine):
            engine = at_market.with_paths(*self.market_paths)
        else:
            engine = DiscountingEngine(market.discount_curve) if self.engine is None else self.engine(market.model)
        engine.forecast_unpublished = self.forecast_unpublished
        return engine


def _set_holidays(calendar: ql.Calendar, added: Dates, removed: Dates) -> None:
    calendar.resetAddedAndRemovedHolidays()
    for change, dates in ((calendar.addHoliday, added), (calendar.removeHoliday, removed)):
        for date in dates.tolist():
            change(to_quantlib(date))


def pickled(batch: Batch) -> bytes:
    """With any classes that a user's script defines, which a worker cannot import."""
    import cloudpickle

    return bytes(cloudpickle.dumps(batch))


def slices(size: int, parts: int) -> list[slice]:
    """Runs of nearly equal length."""
    edges = np.linspace(0, size, min(parts, size) + 1).astype(int).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


def shares_of(scenarios: int, books: int, workers: int) -> list[slice]:
    """How to split the scenarios of each slice of a book, so that every worker gets as many tasks."""
    return slices(scenarios, 1 if books > 4 * workers else workers // math.gcd(books, workers))


def workers_of(cluster: "Client") -> int:
    return max(len(cluster.nthreads()), 1)


def as_they_finish(cluster: "Client", tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
    """The number and the result of each task: a function and its arguments. No result is kept once it is given."""
    import dask
    import distributed

    # An argument that many tasks share is sent once, and Dask does not search it for further tasks.
    sent = {id(part): part for task in tasks for part in task[1:]}
    sent = {
        key: one if isinstance(one, distributed.Future) else dask.delayed(one, traverse=False)
        for key, one in sent.items()
    }
    work = [dask.delayed(function)(*(sent[id(part)] for part in arguments)) for function, *arguments in tasks]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered inputs would be lost with a worker
        numbers = {future: number for number, future in enumerate(cluster.compute(work))}
    for future, result in distributed.as_completed(list(numbers), loop=cluster.loop, with_results=True):
        yield numbers.pop(future), result


@contextmanager
def connected(client: "Client | str") -> Iterator["Client"]:
    try:
        import distributed
    except ImportError:
        raise UnsupportedError("a cluster needs Dask; install ratesfw with its dask extra") from None
    if isinstance(client, distributed.Client):
        yield client
        return
    try:
        own = distributed.Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {client!r}: {error}") from None
    with own:
        yield own
