"""Chains of oscillators designed for a delay or for a memory kernel, as ordinary models."""

from numeric.design.chain import Chain
from numeric.design.delays import design_chain, plot_chain_errors
from numeric.design.kernels import GammaKernel, design_kernel

__all__ = ["Chain", "GammaKernel", "design_chain", "design_kernel", "plot_chain_errors"]
