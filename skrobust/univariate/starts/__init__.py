"""The robust starting estimates."""
