"""Starting and serving an exchange, whole or as separate services."""
