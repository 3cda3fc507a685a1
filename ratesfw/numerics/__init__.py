"""Mathematics on arrays: laws and their options, quadrature, roots, grids, roll-backs and regression.

Nothing here knows of dates, curves or products.
"""
