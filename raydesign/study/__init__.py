"""A live study and its store."""
