"""A spreadsheet of line items in; bids and campaigns out."""
