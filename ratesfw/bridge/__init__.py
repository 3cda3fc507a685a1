"""QuantLib's own trades and models, converted into ratesfw's.

A converted trade keeps its indexes, and so follows the user's curves. A term that cannot be read is refused by name.
"""

from ratesfw.bridge.instruments import from_quantlib

__all__ = ["from_quantlib"]
