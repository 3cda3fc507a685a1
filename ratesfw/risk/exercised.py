"""The rights that are exercised as some days pass, and what they deliver."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ratesfw.claims import Batch, Claims, Exercise, Payments, PricingEngine
from ratesfw.claims.par_yield import ParYieldSettlement
from ratesfw.engines.core.exercises import Exchange, is_option_on_level
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import iso, to_quantlib
from ratesfw.foundation.errors import kept_warnings
from ratesfw.foundation.native import Today
from ratesfw.risk.settled import all_payments


class _Right(NamedTuple):
    """One option of a trade, and its next date."""

    trade: int
    option: Claims
    date: int


class _Offer(NamedTuple):
    """What one party's exercise would give the holder of one unit of an option, with its fee."""

    number: int  # of the option
    party: str
    claims: list[Claims]


@dataclass(frozen=True, eq=False)
class Exercised:
    """What exercise has added to each trade: `cash`, and the claims that it `delivered`, less the right that is spent.

    `decisions` has the trade and the date of each chance to exercise, whether or not it was taken.
    """

    cash: Floats
    delivered: Batch
    decisions: list[tuple[int, int]]

    @classmethod
    def before(
        cls, end: int, batch: Batch, engine: PricingEngine, moved_to: Callable[[ql.Date], AbstractContextManager[None]]
    ) -> "Exercised":
        """Each date from today until `end` is taken in turn: `moved_to` puts the market on it."""
        cash, delivered, decisions = np.zeros(len(batch)), [list[Claims]() for _ in range(len(batch))], []
        today = Today.read().date
        rights = [right for claims, owner in batch.groups for right in _rights(claims, owner.tolist(), today, end)]
        while rights:
            date = min(right.date for right in rights)
            due, rights = [one for one in rights if one.date == date], [one for one in rights if one.date > date]
            with moved_to(to_quantlib(date)), kept_warnings():
                taken = _offers_taken([right.option for right in due], date, engine)
            for number, (trade, option, _) in enumerate(due):
                decisions.append((trade, date))
                if number not in taken:
                    rights += _rights(option, [trade], date + 1, end)
                    continue
                offer, gain = taken[number]
                if _is_settled_in_cash(option):
                    cash[trade] += option.amount[0] * gain
                else:
                    for table in (table.scaled(option.amount[0]) for table in offer.claims):
                        delivered[trade].append(table)
                        rights += _rights(table, [trade] * len(table), date + 1, end)
                delivered[trade].append(option.scaled(-1.0))  # for the trade still holds its later dates
        return cls(cash, Batch(delivered), decisions)


def _rights(claims: Claims, trades: list[int], start: int, end: int) -> Iterator[_Right]:
    """The rows that have a date from `start` until `end`."""
    if isinstance(claims, Exercise):
        dates = np.array([own[0] if len(own) else end for own, _ in claims.remaining(start)])
    elif is_option_on_level(claims):
        dates = claims.observable.known_on() if isinstance(claims, ParYieldSettlement) else claims.payment
    else:
        return
    for row in np.flatnonzero((dates >= start) & (dates < end)).tolist():
        yield _Right(trades[row], claims.take(np.array([row])), int(dates[row]))


def _is_settled_in_cash(option: Claims) -> bool:
    """A future that is delivered counts as closed at once."""
    if not isinstance(option, Exercise):
        return True
    return option.is_cash_settled or any(table.is_margined for table in option.underlying[0])


def _offers_taken(options: list[Claims], today: int, engine: PricingEngine) -> dict[int, tuple[_Offer, float]]:
    """By the number of each option that is exercised today, the offer that is taken, and its value."""
    units = [option.replace(amount=np.ones(1)) for option in options]
    offers = [offer for number, option in enumerate(units) for offer in _offers(number, option, today)]
    offered = Batch([offer.claims for offer in offers])
    gains = engine.valuation(offered).npvs() + all_payments(offered, engine)

    # On its last date, a right is exercised by whoever gains. Before that, the engine weighs the gain against waiting.
    taken, in_doubt = {}, {}
    for offer, gain in zip(offers, gains.tolist(), strict=True):
        option, pays = units[offer.number], gain > 0 if offer.party == "holder" else gain < 0
        if not isinstance(option, Exercise) or (option.payment[0] == today and pays):
            taken[offer.number] = offer, gain
        elif option.payment[0] > today and (pays or getattr(option, "is_two_sided", False)):
            in_doubt[offer.number, offer.party] = offer, gain
    if numbers := sorted({number for number, _ in in_doubt}):
        table = engine.valuation(Batch([[units[number]] for number in numbers])).exercises()
        table = table[(table["exercise"] == iso(today)) & (table["probability"] > 0.5)]
        for key in zip((numbers[row] for row in table["trade"]), table["by"], strict=True):
            if key in in_doubt:
                taken[key[0]] = in_doubt[key]
    return taken


def _offers(number: int, option: Claims, today: int) -> Iterator[_Offer]:
    if not isinstance(option, Exercise):  # an option on a level pays its own value
        yield _Offer(number, "holder", [option])
        return
    exchange = Exchange.of(option, today)
    for party, fee in (("holder", exchange.fee), ("counterparty", exchange.their_fee)):
        if np.isfinite(fee):
            tables = [*exchange.tables, Payments(np.array([exchange.effective]), -fee)]
            yield _Offer(number, party, [table.replace(_spread=option._spread) for table in tables])
