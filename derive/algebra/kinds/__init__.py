"""The kinds of mode, one to a file, and families of them."""
