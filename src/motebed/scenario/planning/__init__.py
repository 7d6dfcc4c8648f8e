"""Turns a scenario's values into a plan, with every name checked."""
