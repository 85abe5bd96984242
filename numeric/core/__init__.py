"""What every solver starts from: the problem, its coefficients as numbers, and its states."""
