"""Which files there are, and which saved files serve them."""
