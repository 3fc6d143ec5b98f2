"""Road networks in other formats, as cases."""
