"""The pool of processes that run nodes, and what a node is given inside one."""
