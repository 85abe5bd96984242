"""Long runs: progress, checkpoints, parallel refinement levels and extrapolation."""

from numeric.runs.checkpoints import Checkpoint, fingerprint
from numeric.runs.extrapolation import extrapolate
from numeric.runs.runner import Job, Runner, Snapshot

__all__ = ["Checkpoint", "Job", "Runner", "Snapshot", "extrapolate", "fingerprint"]
