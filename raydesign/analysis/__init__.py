"""From an experiment's data to its answer, and to a policy that can be saved."""
