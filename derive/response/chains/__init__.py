"""One-way chains of symbolic length, and the delay that they stand for."""
