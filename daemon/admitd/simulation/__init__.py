"""Traffic with known real durations, run through the daemon's engine and through a plain queue."""

from admitd.simulation.fifo import through_fifo
from admitd.simulation.pool import through_admitd
from admitd.simulation.sizing import fewest_lanes
from admitd.simulation.traffic import Arrival, Score

__all__ = ["Arrival", "Score", "fewest_lanes", "through_admitd", "through_fifo"]
