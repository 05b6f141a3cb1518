"""The weights of a table's rows."""

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.table import Known, Table

NAMES = "weight weights w wt wgt mixtureweight sampleweight importanceweight posteriorweight"
COLUMNS = {
    "weight": Known("", NAMES, resembles=r"weight|wgt|^(log|ln)?wt?s?\d?$|wt$"),
    "log_weight": Known("", "logwt logweight logweights logw lnweight lnweights lnw"),
}


def read_weights(table: Table) -> Array:
    """In any scale. They are all 1 if it has none."""
    weights = table.numbers("weight") if "weight" in table else np.ones(len(table))
    if "log_weight" in table and "weight" not in table:
        logs = table.numbers("log_weight")
        weights = np.exp(logs - logs.max())
    elif "log_weight" in table and weights.any():
        ratios = np.log(weights + 1e-300) - table.plain_numbers("log_weight")
        if np.ptp(ratios[weights > 1e-30 * weights.max()]) > 1e-3:
            raise DataError(
                f"{table.label}: {table.title('weight')} and {table.title('log_weight')} differ; keep one"
            )
    if weights.min() < 0 or weights.max() == 0:
        raise DataError(f"{table.label}: weights must not be negative, nor all zero")
    return weights
