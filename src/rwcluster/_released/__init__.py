"""The stored forms of a fitted estimator, and the way from each of them to today's."""
