"""Whole books in one currency: their values, hedges and sensitivities, scenarios, profit and value at risk.

`Portfolio` needs only an engine. Scenarios and profit need a `Market`, and scenarios can be shared among Dask workers.
`check_product` tests a user's own product.
"""
