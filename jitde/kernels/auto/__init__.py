"""`auto`: a file for each kind of search, and the portfolio that takes turns at them. Imports the folders below it."""
