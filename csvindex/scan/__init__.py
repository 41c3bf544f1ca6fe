"""Finding where rows start and cells lie, on all cores."""
