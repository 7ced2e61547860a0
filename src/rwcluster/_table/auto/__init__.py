"""``scale="auto"``: coordinates for a table as its owner keeps it. docs/tables.md has the method.

1. `kinds` says which columns are numbers, dates or categories, and which are only carried.
2. `stretch` puts each column of numbers on a common scale, by a logarithm if it is skewed.
3. `discrete` finds what the categories and flags share with each other or with the numbers.
4. `mixture` finds the directions in which there are groups, and the spread within those.
5. `mapping` holds the outcome as one matrix, which `learn` builds from a sample.
6. `blur` fills the steps between repeated values, for the fit alone.
"""
