"""Linux's system calls and tools, and what this machine offers of them."""
