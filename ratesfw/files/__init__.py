"""The ways in and out. Whatever is read here becomes the domain's own objects, which know nothing of formats.

`tables` reads any table, from a file or from Python data. `market` and `book` give meaning to the tables of a market,
and to those of trades, scenarios and histories. `reports` writes results as text, pages, workbooks and plots.
"""
