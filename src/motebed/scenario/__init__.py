"""Turns a scenario's YAML into validated, frozen, fully expanded plans.

`loader` is the way in. It has `reading` turn files into plain values and `planning` turn those into a `plan`
for each run, while `notices` finds what has no effect. `model`, `fault_settings` and `hunt_settings` define
the keys, and `schema` gives them as JSON Schema. `library` finds bundled files, `expanded` writes a run's
scenario back out, and `starter` writes a first one.
"""
