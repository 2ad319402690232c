import numpy as np

from fusion_pipeline.fusion.blend import Blend
from fusion_pipeline.fusion.history import History

LATER = 1000


def history(ai, gti, actual, *features):
    """Consecutive days that end just before day LATER."""
    columns = [np.array(values, float) for values in (actual, ai, gti, *features)]
    actual_kwh, *inputs = np.broadcast_arrays(*columns)
    days = np.arange(LATER - len(actual_kwh), LATER)
    return History.of_valid_days(days, np.column_stack(inputs), actual_kwh)


def blend(w_ai=1.0, w_gti=0.0, b=0.0):
    return Blend(w_ai, w_gti, b, (), (), train_days=0)


def forecasts(days, seed=0):
    """Two forecasts of the same skies, and noise with a standard deviation of one."""
    random = np.random.default_rng(seed)
    sky = random.uniform(10, 30, days)
    ai, gti = sky + random.normal(0, 2, (2, days))
    noise = random.normal(0, 1, days)
    return ai, gti, noise
