"""Builds the emulated network: Mininet's hosts and switches, the shapers, and captures."""
