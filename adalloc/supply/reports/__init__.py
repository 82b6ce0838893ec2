"""A table of cells in; what it means as an ad server's report or log out."""
