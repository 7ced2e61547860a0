"""Inputs in several files, or too large to read at once, and their output folders."""
