"""What the two sides of a claim are, according to the model."""
