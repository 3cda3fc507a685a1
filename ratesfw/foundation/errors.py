"""Every error and warning that ratesfw raises on purpose."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_MOST_CHOICES = 120


class RatesError(Exception):
    """The base of every error raised on purpose.

    Examples:
        >>> try:
        ...     rf.Cap(sofr, dates, "high")
        ... except rf.RatesError as error:
        ...     print(error)
        strike must be a finite number, not 'high'
    """


class InputError(RatesError, ValueError):
    """A term, parameter or setting that makes no sense.

    Examples:
        >>> rf.Cap(sofr, dates, [0.03, 0.04, 0.05])
        Traceback (most recent call last):
        ratesfw.InputError: strike has 3 values for 2 periods; give one, or one for each
    """


class TermError(InputError):
    """A bad `term` of a trade, or one that contradicts another. A trade file names the column of that name."""

    def __init__(self, term: str, message: str) -> None:
        super().__init__(message)
        self.term = term

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.term, str(self))


class MarketDataError(RatesError):
    """A curve, quote or volatility that is empty or cannot give the value asked of it.

    Examples:
        >>> npv(rf.ZeroCouponBond("2030-09-16"), rf.DiscountingEngine(ql.YieldTermStructureHandle()))
        Traceback (most recent call last):
        ratesfw.MarketDataError: the discount curve is an empty handle; link it to a curve
    """


class MissingFixingError(MarketDataError):
    """A past fixing that the index's history does not hold.

    Examples:
        >>> npv(rf.Cap(euribor, ["2025-06-16", "2025-12-16"], 0.04))
        Traceback (most recent call last):
        ratesfw.MissingFixingError: Euribor6M has no fixing for 2025-06-12; add it with index.addFixing...
    """


class UnsupportedError(RatesError):
    """A feature of a trade that the engine, or the model, does not price.

    Examples:
        >>> npv(rf.Cap(sofr, dates, 0.04), rf.DiscountingEngine(curve))
        Traceback (most recent call last):
        ratesfw.UnsupportedError: DiscountingEngine cannot price a call on compounded SOFR; use an...
    """


class CalibrationError(RatesError):
    """Quotes that the model cannot meet.

    Examples:
        >>> quotes = [rf.cap_quote(sofr, curve, "1Y", 0.04, 0.02), rf.cap_quote(sofr, curve, "2Y", 0.04, 0.001)]
        >>> rf.bootstrap(model, quotes, strict=True)
        Traceback (most recent call last):
        ratesfw.CalibrationError: 1 of 2 quotes are not met, in normal volatility: 2Y cap 0.04 by +167 bp
    """


class RatesWarning(UserWarning):
    """An input that is priced as it stands, but has no effect or is probably not what was meant.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", rf.RatesWarning)
        >>> rf.Cap(sofr, dates, 0.04, observation_shift=True)
        Traceback (most recent call last):
        ratesfw.RatesWarning: observation_shift has no effect without a lookback
    """


class CalibrationWarning(RatesWarning):
    """Names the quotes that a fit does not meet.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", rf.CalibrationWarning)
        >>> quotes = [rf.cap_quote(sofr, curve, "1Y", 0.04, 0.02), rf.cap_quote(sofr, curve, "2Y", 0.04, 0.001)]
        >>> rf.bootstrap(model, quotes)
        Traceback (most recent call last):
        ratesfw.CalibrationWarning: 1 of 2 quotes are not met, in normal volatility: 2Y cap 0.04 by +167 bp
    """


@dataclass(frozen=True)
class Problem:
    """One fault in a table, and where it is.

    A file's rows count from 1, as in an editor. A DataFrame's are named by its index, and a list's count from 0.
    """

    path: str
    message: str
    row: int | None = None
    column: str | None = None

    def __post_init__(self) -> None:
        if self.row is not None and self.row < 0:  # the header of a table that is no file
            object.__setattr__(self, "row", None)

    def __str__(self) -> str:
        row = f", row {self.row}" if self.row is not None else ""
        column = f", column {self.column}" if self.column else ""
        return f"{self.path}{row}{column}: {' '.join(self.message.splitlines())}"


class FileError(RatesError):
    """All the faults found in the input files, one to a line.

    Examples:
        >>> try:
        ...     rf.read_fixings("absent.csv")
        ... except rf.FileError as error:
        ...     print(error.problems[0].path)
        absent.csv
    """

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


@contextmanager
def located(path: str, line: int | None = None) -> Iterator[None]:
    """Give any error a file and a row."""
    try:
        yield
    except FileError:
        raise
    except RatesError as error:
        raise FileError([Problem(path, str(error), line)]) from error


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    listed = [*by_folded.values()][:_MOST_CHOICES] + ["and others"] * (len(by_folded) > _MOST_CHOICES)
    return f"use one of {', '.join(listed)}" if listed else "there are none"


_place: ContextVar[tuple[str, int | None] | None] = ContextVar("place", default=None)


@contextmanager
def warnings_from(path: str, row: int | None = None) -> Iterator[None]:
    """Give the warnings of a block the file and the row that they come from."""
    token = _place.set((path, row))
    try:
        yield
    finally:
        _place.reset(token)


_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """List the messages that a block gives to `warn`, and issue none."""
    messages: list[str] = []
    token = _kept.set(messages)
    try:
        yield messages
    finally:
        _kept.reset(token)


def warn(message: str) -> None:
    """Issue a `RatesWarning`, at the line of the caller's own program."""
    if place := _place.get():
        message = str(Problem(place[0], message, place[1]))
    if (kept := _kept.get()) is not None:
        kept.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "ratesfw":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RatesWarning, stacklevel=level)


def with_article(noun: str) -> str:
    """A description of claims as it stands in a sentence."""
    return noun if noun.startswith(("the ", "a ")) else f"{'an' if noun[0] in 'aeiouAEIOU' else 'a'} {noun}"
