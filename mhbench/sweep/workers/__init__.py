"""The processes in which a sweep's work is done."""
