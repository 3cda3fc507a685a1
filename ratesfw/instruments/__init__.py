"""Products. Each turns its terms into exact dates once, and states what it owes as claims.

None knows how it is priced. Listed contracts take their terms from the exchanges' rules.
"""

from ratesfw.instruments.basis_swap import BasisSwap
from ratesfw.instruments.bond import Bond
from ratesfw.instruments.bonds import CompoundedNote, FixedRateBond, FloatingRateBond, ZeroCouponBond
from ratesfw.instruments.callable_bond import CallableBond
from ratesfw.instruments.cancellable import Cancellable
from ratesfw.instruments.caps import Cap, CapFloor, Collar, Floor, RangeAccrual
from ratesfw.instruments.cms import (
    CmsCap,
    CmsCapFloor,
    CmsDigital,
    CmsFloor,
    CmsSpreadCap,
    CmsSpreadCapFloor,
    CmsSpreadFloor,
    CmsSwap,
)
from ratesfw.instruments.cms_notes import CmsNote, CmsSpreadNote
from ratesfw.instruments.contracts import listed_future, listed_option
from ratesfw.instruments.floating_legs import LegTerms
from ratesfw.instruments.futures import Future, FutureOption, IborFuture, OvernightFuture
from ratesfw.instruments.instrument import Instrument, Position, Trade
from ratesfw.instruments.options import BondOption, Swaption
from ratesfw.instruments.path_dependent import (
    AutocallableNote,
    BarrierCap,
    BarrierFloor,
    RatchetNote,
    SnowballNote,
    TargetRedemptionNote,
)
from ratesfw.instruments.swaps import ForwardRateAgreement, IborSwap, OvernightIndexedSwap, Swap
from ratesfw.instruments.zero_coupon_swap import ZeroCouponSwap

__all__ = [
    "AutocallableNote",
    "BarrierCap",
    "BarrierFloor",
    "BasisSwap",
    "Bond",
    "BondOption",
    "CallableBond",
    "Cancellable",
    "Cap",
    "CapFloor",
    "CmsCap",
    "CmsCapFloor",
    "CmsDigital",
    "CmsFloor",
    "CmsNote",
    "CmsSpreadCap",
    "CmsSpreadCapFloor",
    "CmsSpreadFloor",
    "CmsSpreadNote",
    "CmsSwap",
    "Collar",
    "CompoundedNote",
    "FixedRateBond",
    "FloatingRateBond",
    "Floor",
    "ForwardRateAgreement",
    "Future",
    "FutureOption",
    "IborFuture",
    "IborSwap",
    "Instrument",
    "LegTerms",
    "OvernightFuture",
    "OvernightIndexedSwap",
    "Position",
    "RangeAccrual",
    "RatchetNote",
    "SnowballNote",
    "Swap",
    "Swaption",
    "TargetRedemptionNote",
    "Trade",
    "ZeroCouponBond",
    "ZeroCouponSwap",
    "listed_future",
    "listed_option",
]
