"""The files of a case: from bytes to cells and values, and back."""
