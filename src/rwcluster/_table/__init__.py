"""Before stage 1: from a table with names, units, gaps and categories to rows of finite numbers."""
