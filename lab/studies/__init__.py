"""The papers, rerun on this engine. Each study is a module with a `conduct` function."""
