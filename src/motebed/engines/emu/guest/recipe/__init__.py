"""Holds all that goes into the guest kernel besides its source: its options, our C files and our edits."""
