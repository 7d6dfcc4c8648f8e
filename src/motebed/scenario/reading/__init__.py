"""Turns YAML into plain values, with `extends`, parameters and sweeps worked out.

`document` parses a file and remembers its lines, and `extending` merges in what it extends. `sweep` makes the
points, and `params` fills one in, with the help of `expressions` and `conditions`. `files` and `maps` bring
in other files, and `validation` checks values against a model.
"""
