"""The array engine: `_model`'s equations on tiles, through the Array API alone."""
