"""Sampling on workers: loops, processes and progress."""
