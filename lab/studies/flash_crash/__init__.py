"""Sun (2023): flash crashes from a fake shock."""
