"""The inner loops of methods that only one paper has."""
