"""Estimators, uplift learners and metrics. Arrays in, arrays out."""
