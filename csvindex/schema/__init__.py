"""What a column's cells have shown, and the one rule that turns that into a type."""
