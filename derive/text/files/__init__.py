"""Model files, and the decoding of any text file."""
