"""Simulation at the market: paths on which every observed rate has the law that its quotes imply.

A Gaussian model gives only the order of the paths. `levels` has what is observed and how it is quoted, `requests`
collects that from one claim, `drivers` orders the paths, `discounting` chooses the rates that discount, `sampler` puts
them together, `tangent` gives risk, and `pricers` is what the engine sees. See "Paths that meet the quotes" in
docs/mathematics.md.
"""
