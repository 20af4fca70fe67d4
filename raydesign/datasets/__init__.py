"""Public and synthetic trials."""
