"""Runs a study on an engine, judges each run, and reports on the results."""
