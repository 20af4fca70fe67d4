"""What the trials of a sweep show, as tables: means, coverage and savings."""
