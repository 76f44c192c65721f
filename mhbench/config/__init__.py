"""From config files and keyword arguments to validated settings, targets and proposals."""
