"""Turns YAML into plain values, with `extends`, parameters and sweeps worked out."""
