"""Plays a seed against both brokers.

For many seeds: `cd tests && python -m support.broker_model.differential 0 1000`.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from difflib import unified_diff
from pathlib import Path
from tempfile import TemporaryDirectory

from support.broker_model.model import Model
from support.broker_model.real import Real
from support.broker_model.script import Script, comparable, config_for


def observe(seed, broker, portable=False):
    """Plays a seed, and returns lines for what the clients saw, and the lines of the log."""
    exchanges = [repr(exchange) for exchange in Script(seed, broker, portable).play()]
    return exchanges, comparable(broker.log)


def observe_real(seed, portable=False):
    with TemporaryDirectory() as folder, Real(config_for(seed, portable), Path(folder)) as real:
        return observe(seed, real, portable)


def observe_model(seed, portable=False):
    return observe(seed, Model(config_for(seed, portable)), portable)


def first_difference(real, model):
    """Returns a diff around the first line that differs, or nothing if they agree."""
    if real == model:
        return ""
    pairs = enumerate(zip(real, model, strict=False))
    index = next((index for index, (left, right) in pairs if left != right), min(len(real), len(model)))
    near = slice(max(0, index - 6), index + 2)
    return "\n".join(unified_diff(real[near], model[near], "real", "model", n=6, lineterm=""))


def disagreement(seed):
    (real_wire, real_log), (model_wire, model_log) = observe_real(seed), observe_model(seed)
    return first_difference(real_wire, model_wire) or first_difference(real_log, model_log)


if __name__ == "__main__":
    seeds, failures = range(*map(int, sys.argv[1:])), 0
    # Mosquitto takes 0.1 s to notice a SIGTERM; threads overlap the waits.
    with ThreadPoolExecutor(4) as pool:
        for seed, difference in zip(seeds, pool.map(disagreement, seeds), strict=True):
            if difference:
                failures += 1
                print(f"seed {seed}: {config_for(seed)}\n{difference}\n")
    print(f"{len(seeds) - failures} of {len(seeds)} seeds agree")
    sys.exit(failures > 0)
