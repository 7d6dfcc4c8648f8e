"""Fuzzing that follows coverage: `cd tests && python -m fuzz.guided TARGET SECONDS FOLDER`. Needs atheris.

The folder keeps the inputs that reached new code, and any that broke the target.
"""

import sys
from pathlib import Path

import atheris

if __name__ == "__main__":
    name, seconds, folder = sys.argv[1:]
    corpus = Path(folder, name)
    corpus.mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["motebed"]):
        from fuzz.targets import TARGETS

        check, examples = TARGETS[name]
        for number, example in enumerate(examples):
            (corpus / f"example-{number}").write_bytes(example)
            # This imports the roles that it uses.
            check(example)
    flags = [f"-max_total_time={seconds}", "-timeout=20", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], check)
    atheris.Fuzz()
