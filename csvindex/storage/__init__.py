"""The container that saved indexes and tables live in."""
