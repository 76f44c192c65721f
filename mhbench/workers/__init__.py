"""The processes in which long work is done, and the one channel that shows its progress."""
