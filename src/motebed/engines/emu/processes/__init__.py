"""One module for each program that emulation starts. docs/architecture.md shows which starts which."""
