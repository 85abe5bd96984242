"""Reading what physicists type: expressions in plain text, Unicode or LaTeX, and model files."""

from derive.text.files.model_file import load_model
from derive.text.reading import parse

__all__ = ["load_model", "parse"]
