"""Holds the pool of processes that run nodes, and the loop, disk and launcher that a node gets in one."""
