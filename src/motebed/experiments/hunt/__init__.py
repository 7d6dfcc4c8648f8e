"""Searches for the smallest schedule of faults that breaks an expectation."""
