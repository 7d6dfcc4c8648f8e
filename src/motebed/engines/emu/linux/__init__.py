"""Wraps Linux's system calls and tools, and finds out which of them this machine offers."""
