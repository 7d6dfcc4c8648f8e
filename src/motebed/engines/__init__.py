"""Holds the two engines, each of which turns one plan into one ledger, and the parts that they share."""
