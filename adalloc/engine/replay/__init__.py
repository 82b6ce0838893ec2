"""A written policy and rows in; what it delivers under an ad server that counts out."""
