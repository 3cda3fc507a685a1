"""Which paths a claim gets at the market: those that meet the quotes, or else the model's."""

from collections.abc import Iterator

import numpy as np

from ratesfw.claims import Claims, Exercise, Group, PathDependent, SwapRateSpreads
from ratesfw.engines.at_market.paths.pricers import OnModelPaths, OnQuotedPaths, Quoted
from ratesfw.engines.at_market.paths.requests import NotQuotedError
from ratesfw.engines.at_market.routing import Router, ToSimulate
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.simulation.sampling import Sampling
from ratesfw.foundation.errors import MarketDataError, UnsupportedError, warn, with_article

_GIVE = "give MarketEngine or the market file"


def simulated(claims: ToSimulate, router: Router, sampling: Sampling, *, in_model: bool) -> Iterator[AnyPricer]:
    """Each right, and each trade's other claims, get paths of their own."""
    group, context = Group(claims.claims, claims.owner), claims.context
    quoted = Quoted(router.caplets, router.swaptions, router.mean_reversion, router.correlations)
    is_apart = (np.diff(group.owner) > 0) | isinstance(group.claims, Exercise)
    for own in map(group.take, np.split(np.arange(len(group.owner)), 1 + np.flatnonzero(is_apart))):
        if in_model or not claims.tries_quotes:
            yield _in_model(own, context, router, sampling)
            continue
        try:
            yield OnQuotedPaths(own, context, quoted, sampling)
        except NotQuotedError as reason:
            yield _for_want_of_quotes(own, context, router, sampling, reason)


def _for_want_of_quotes(
    group: Group[Claims], context: Context, router: Router, sampling: Sampling, reason: NotQuotedError
) -> AnyPricer:
    subject = group.claims.describe()
    if context.factors == 1 and any(isinstance(table, SwapRateSpreads) for table in group.claims.tables()):
        raise MarketDataError(f"this {subject} is not priced, since {reason}; {_GIVE} that") from None
    if router.model_engine is None:
        advice = f"{_GIVE} what is missing, or a model"
        raise UnsupportedError(f"no quote prices this {subject}, since {reason}; {advice}") from None
    pricer = _in_model(group, context, router, sampling)
    if router.caplets.sources or router.swaptions.sources:
        warn(
            f"{with_article(subject)} is priced in the market's model, and need not agree with any quote, since "
            f'{reason}; set simulation to "model" if that is meant'
        )
    return pricer


def _in_model(group: Group[Claims], context: Context, router: Router, sampling: Sampling) -> AnyPricer:
    """A model with two factors may have a grid for it."""
    pricer = router.in_model(group, context)
    if not isinstance(pricer, ToSimulate):
        return pricer
    assert router.model_engine is not None
    try:
        return OnModelPaths(group, context, router.model_engine.model, sampling)
    except UnsupportedError as error:
        raise (error if isinstance(group.claims, PathDependent) else pricer.refusal) from None
