"""Our own results, in memory and in their folder."""
