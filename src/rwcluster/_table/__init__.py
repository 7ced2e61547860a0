"""From the columns of a table to rows of finite numbers, which the five stages take.

Files and data frames take the same road:

1. `table`: the input as Arrow columns. `_io` makes one from a file, and `frames` from a frame.
2. `choice`: which columns are clustered. A fit chooses them, and a model finds them by name.
3. `values`: their cells as numbers and category codes. `rows` adds what only files have: totals,
   weights, known classes, and errors that name a cell.
4. `encoding`: fills the gaps, scales the numbers, and turns the categories into coordinates.

The `Schema` holds all that a fit decides on the way, and the model keeps it.
"""
