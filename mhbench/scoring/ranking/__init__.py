"""Which configuration is best in one setting, and which method over all of them."""
