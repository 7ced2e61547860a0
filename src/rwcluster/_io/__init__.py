"""Between files and tables.

A *shard* is one file of the input, and a single file is an input of one shard (`listing`). A
*piece* is a run of a shard's rows that one task can read (`pieces`). A *chunk* is a piece, or a
block of one, once it has been read (`chunks`).

`input` reads the pieces for a fit, and `new_rows` for a saved model. `output` writes chunks with
their labels, to one file or to a `folder`.
"""
