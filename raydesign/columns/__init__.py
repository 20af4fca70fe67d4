"""What values mean: numbers, dates, ids, arms and outcomes; and how features are encoded."""
