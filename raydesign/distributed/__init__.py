"""Everything that runs on Ray: the runtime, actors, tasks and training."""
