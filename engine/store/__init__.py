"""Redis: the journal, its snapshots and archive, and the embedded server."""
