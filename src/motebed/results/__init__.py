"""Holds the ledger, and everything that is computed from it: metrics, statistics and result files."""
