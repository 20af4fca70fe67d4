"""Types, seeds and errors that every other layer shares."""
