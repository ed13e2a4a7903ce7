"""What the engines with nodes in x share about early exercise."""

from pricing.methods.events import Events
from pricing.methods.timeline import Span
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.sampled_roots import positive_runs

# Rows of a date, and the ends of an interval of x in which exercise is best.
ExerciseRows = list[tuple[int, float, float]]
# Gains under this share of the value's size are rounding.
GAIN_NOISE = 8 * EPSILON


def exercised(events: Events, date: int, nodes: Floats, gains: Floats, size: float) -> ExerciseRows:
    """Where exercise on this date gains, for a value of this size."""
    runs = positive_runs(nodes, gains, GAIN_NOISE * size, False)
    runs = runs.clip(events.exercise_lower[date], events.exercise_upper[date])
    return [(date, low, high) for low, high in runs.tolist()]


def gamma_jump(life: Span) -> float:
    """A bound on gamma's jump at an American's boundary, where the diffusion pays for waiting."""
    return 2 * (abs(life.decay) + abs(life.growth - life.decay)) / life.variance
