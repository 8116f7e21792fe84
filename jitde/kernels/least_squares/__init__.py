"""The searches of `fit`, its stopping rules and its standard errors. Imports the folders below it."""
