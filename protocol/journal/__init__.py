"""What the core is told, what it says and what is stored."""
