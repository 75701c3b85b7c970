"""The parts of the protocol that need a real clock or a real socket."""
