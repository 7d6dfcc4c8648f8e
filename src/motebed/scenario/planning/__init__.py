"""Turns a scenario's values into a plan, with every name checked.

`point` is the way in, for one point of a sweep. `planner` builds the nodes, and leaves the rest to
`network_builder`, `controller_builder` and `timeline`. `checks` and `plugin_checks` look at the finished
plan.
"""
