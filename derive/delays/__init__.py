"""Emitters along a waveguide, and chains of oscillators that stand for its delays."""

from derive.delays.embedding import embed_waveguides
from derive.delays.guides import one_way, two_way

__all__ = ["embed_waveguides", "one_way", "two_way"]
