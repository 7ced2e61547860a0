"""Arranging points on the host: distinct rows, an order in space, and a tree of boxes over it."""
