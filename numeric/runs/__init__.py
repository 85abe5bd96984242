"""Long runs: progress, checkpoints, parallel refinement levels and extrapolation."""

from numeric.runs.checkpoints import Checkpoint, fingerprint
from numeric.runs.extrapolation import extrapolate
from numeric.runs.refinement import Axis, Refined, Refinement
from numeric.runs.runner import Job, Runner, Snapshot

__all__ = [
    "Axis",
    "Checkpoint",
    "Job",
    "Refined",
    "Refinement",
    "Runner",
    "Snapshot",
    "extrapolate",
    "fingerprint",
]
