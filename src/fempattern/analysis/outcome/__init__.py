"""What a run settled to, and which runs settled to the same thing."""
