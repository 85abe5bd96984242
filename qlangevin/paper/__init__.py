"""Figures and checks for Zhang, Klapp and Metelmann, arXiv:2204.02367."""
