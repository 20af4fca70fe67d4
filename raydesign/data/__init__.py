"""An experiment's data, and the one reader of a finished trial."""
