"""Features of users and items: from a table, a file or a matrix to rows of numbers."""
