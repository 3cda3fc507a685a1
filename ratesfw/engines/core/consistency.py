"""Whether a batch and a discount curve belong together."""

from ratesfw.claims import Batch
from ratesfw.foundation.curves import Curve
from ratesfw.foundation.errors import InputError, warn


def require_one_currency(batch: Batch, discount: Curve) -> None:
    """A curve's currency is known if it is a market's, and a claim's from its index or its file."""
    session, currencies = discount.session, batch.currencies
    if session and currencies - {session.currency}:
        others = " and ".join(sorted(currencies - {session.currency}))
        raise InputError(f"claims in {others} cannot be priced on the {session.currency} curve of {session.name}")
    if len(currencies) > 1:
        raise InputError(
            f"claims in {' and '.join(sorted(currencies))} cannot be priced on one discount curve; "
            "give each currency its own engine"
        )


def warn_of_other_discounting(batch: Batch, discount: Curve) -> None:
    for link in batch.links:
        if link.discounting is not None and link.discounting.target() not in (None, discount.target()):
            warn(f"the discount curve of {link} has no effect: its swap is discounted on the engine's")
