"""Work on Dask: a worker stands where this process stands, does one task, and leaves no trace.

Tasks are pure, and carry their own inputs, so the scheduler can run those of a lost worker again anywhere.
"""

import concurrent.futures
import dataclasses
import importlib
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import QuantLib as ql

from ratesfw.claims import Batch, PricingEngine
from ratesfw.engines import DiscountingEngine, Engine, MarketEngine, ModelEngine
from ratesfw.engines.base import Registrations, registering, registrations_for
from ratesfw.engines.simulation.sampling import Sampling
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.curves import IndexLink, unpickle
from ratesfw.foundation.curves.saved_state import SETTINGS, Fixings, replace_fixings, stored_fixings
from ratesfw.foundation.curves.session import borrowed_state
from ratesfw.foundation.dates import Dates, serials, to_quantlib
from ratesfw.foundation.errors import InputError, RatesError, RatesWarning, UnsupportedError, warn
from ratesfw.foundation.version import __version__
from ratesfw.market import Market
from ratesfw.market.description import MarketDescription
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
    market_paths: Sampling | None  # if the engine is the market's own MarketEngine
    forecast_unpublished: bool
    pricers: Registrations

    @classmethod
    def of(cls, engine: PricingEngine, market: Market, batch: Batch | None = None) -> "Setting":
        """For a batch that is built here; or without one, for any that the workers may build."""
        description, swaps = market.snapshot()
        swap_indexes = {key: market.swap_index(*key) for key in swaps}
        links = [IndexLink.of(index) for index in swap_indexes.values()]
        for link in batch.links if batch else ():
            if link not in links and market._name_of(link) is None:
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
            {name: _changed_holidays(own) for name, own in calendars.items()},
            {name: getattr(ql.Settings.instance(), name) for name in SETTINGS},
            engine.recipe() if isinstance(engine, ModelEngine) else None,
            engine.sampling if isinstance(engine, MarketEngine) else None,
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
                undo.callback(_set_holidays, calendar, *_changed_holidays(calendar))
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
            engine = at_market.with_paths(
                self.market_paths.paths, self.market_paths.seed, sobol=self.market_paths.sobol
            )
        else:
            engine = DiscountingEngine(market.discount_curve) if self.engine is None else self.engine(market.model)
        engine.forecast_unpublished = self.forecast_unpublished
        return engine


def _changed_holidays(calendar: ql.Calendar) -> tuple[Dates, Dates]:
    added, removed = older_quantlib.changed_holidays_of(calendar)
    return serials(added), serials(removed)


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
    work = [
        dask.delayed(on_same_versions(function))(*(sent[id(part)] for part in arguments))
        for function, *arguments in tasks
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered inputs would be lost with a worker
        numbers = {future: number for number, future in enumerate(cluster.compute(work))}
    for future in distributed.as_completed(list(numbers), loop=cluster.loop):
        with reporting_loss():
            result = future.result()
        yield numbers.pop(future), result


@contextmanager
def reporting_loss() -> Iterator[None]:
    """Dask cancels the tasks of a scheduler that has gone, and gives up a task that has killed several workers."""
    import distributed

    try:
        yield
    except (concurrent.futures.CancelledError, distributed.comm.CommClosedError) as error:
        raise RatesError(
            "the Dask scheduler closed, or cancelled the work, before it was done; run it again"
        ) from error
    except distributed.KilledWorker as error:
        raise RatesError("workers keep dying on one task, most likely for want of memory; give them more") from error


def on_same_versions(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, on a worker that first shows that it would give this process's numbers.

    The check is a closure, which Dask sends whole, so that a worker with an older ratesfw runs it too.
    """
    wanted = {"ratesfw": __version__, "QuantLib": ql.__version__}

    def checked(*arguments: Any) -> Any:
        for package, version in wanted.items():
            if (found := importlib.import_module(package).__version__) != version:
                raise UnsupportedError(
                    f"a Dask worker has {package} {found}, and this process {version}; install the same on all"
                )
        return function(*arguments)

    return checked


@contextmanager
def connected(client: "Client | str") -> Iterator["Client"]:
    try:
        import distributed
    except ImportError:
        raise UnsupportedError("a cluster needs Dask; install ratesfw with its dask extra") from None
    if isinstance(client, distributed.Client):
        yield _ready(client)
        return
    try:
        own = distributed.Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {client!r}: {error}") from None
    with own:
        yield _ready(own)


def _ready(cluster: "Client") -> "Client":
    """A worker that joins later is checked by its tasks."""
    if cluster.status != "running":
        raise InputError(f"the Dask client is {cluster.status}; connect a new one")
    with reporting_loss():
        if not cluster.nthreads():
            warn(f"the Dask scheduler at {cluster.scheduler.address} has no workers; waiting for one to join")
        cluster.run(on_same_versions(bool))
    return cluster
