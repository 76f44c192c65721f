"""The gate between a working copy and a revision of its git repository."""
