"""A spreadsheet of line items in; bids and campaigns out.

A cell or column that could change a deal is understood, or else the sheet is refused with what to
change. `reader` runs the steps: `columns`, `rows`, then for each row `cells`, `dates` and
`targeting`, then `repeats`, and last `deal`, `terms` and `delivered`.
"""
