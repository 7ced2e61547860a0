"""A fitted model: how it is made from a table, what it answers, and how it is stored.

`interface` says what every model answers, and `local` is the model that one process holds.
"""
