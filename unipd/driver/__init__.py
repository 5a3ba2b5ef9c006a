"""The one loop, with its stopping rules, history and progress."""

from unipd.driver.loop import iterate, solve
from unipd.driver.quality import local_quality
from unipd.driver.solution import ConvergenceWarning, Solution, Status

__all__ = ["ConvergenceWarning", "Solution", "Status", "iterate", "local_quality", "solve"]
