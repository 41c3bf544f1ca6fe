"""From offsets to rows."""
