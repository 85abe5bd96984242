"""Models, and ways to build them from parts."""

from derive.models.channels import Feedback, Jump, Waveguide
from derive.models.model import Model
from derive.models.ring import bond, embed, ring, ring_parameters
from derive.models.states import Coherent, Thermal

__all__ = [
    "Coherent",
    "Feedback",
    "Jump",
    "Model",
    "Thermal",
    "Waveguide",
    "bond",
    "embed",
    "ring",
    "ring_parameters",
]
