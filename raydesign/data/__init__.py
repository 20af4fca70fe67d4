"""Read tables, infer and encode columns, and provide public and synthetic trials."""
