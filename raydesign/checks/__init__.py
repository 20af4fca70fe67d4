"""What one file or arm says against another. Each check words a `Doubt`."""
