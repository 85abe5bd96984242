"""The display equations of a LaTeX file, each with its verdict."""
