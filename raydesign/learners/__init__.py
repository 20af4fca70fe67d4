"""Models of uplift, and estimators of the average effect."""
