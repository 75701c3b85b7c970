"""Reading a scenario, and the built-in ones."""
