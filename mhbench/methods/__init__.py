"""What proposals and whole samplers have in common."""
