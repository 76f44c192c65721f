"""What a truth and a sampler's draws are."""
