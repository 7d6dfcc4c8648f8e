"""Holds one module for each program of ours that emulation starts. `motebed.engines.emu` shows the tree."""
