"""The values printed in Oesting and Strokorb's paper. They are shown beside ours, never used."""

from .scenarios import RIVALS

METHODS = ("original", "stationary", "modified", *RIVALS)

# By (sigma2, alpha). Table 1 holds scales; the others hold errors in the order of METHODS.
SCALES = {
    (0.5, 0.7): 0.818,
    (0.5, 1.0): 1.000,
    (0.5, 1.3): 1.253,
    (1.0, 0.7): 0.304,
    (1.0, 1.0): 0.500,
    (1.0, 1.3): 0.735,
    (2.0, 0.7): 0.113,
    (2.0, 1.0): 0.250,
    (2.0, 1.3): 0.431,
}
ERRORS: dict[str, dict[tuple[float, float], tuple[float, ...]]] = {
    "table2": {
        (0.5, 0.7): (0.19, 0.05, 0.10),
        (0.5, 1.0): (0.17, 0.10, 0.10),
        (0.5, 1.3): (0.16, 0.17, 0.10),
        (1.0, 0.7): (0.25, 0.04, 0.11),
        (1.0, 1.0): (0.22, 0.11, 0.11),
        (1.0, 1.3): (0.20, 0.20, 0.10),
        (2.0, 0.7): (0.32, 0.03, 0.10),
        (2.0, 1.0): (0.24, 0.11, 0.09),
        (2.0, 1.3): (0.21, 0.24, 0.10),
    },
    "table3": {(1.0, 1.0): (0.23, 0.30, 0.10)},
    "table4": {
        (0.5, 0.1): (0.244, 0.007, 0.098, 0.263, 0.005, 0.899),
        (0.5, 0.4): (0.204, 0.018, 0.095, 0.245, 0.003, 0.822),
        (0.5, 0.7): (0.186, 0.051, 0.103, 0.265, 0.006, 0.686),
        (0.5, 1.0): (0.168, 0.102, 0.101, 0.236, 0.017, 0.521),
        (0.5, 1.3): (0.161, 0.172, 0.102, 0.223, 0.037, 0.364),
        (0.5, 1.6): (0.130, 0.241, 0.102, 0.171, 0.063, 0.231),
        (0.5, 1.9): (0.109, 0.362, 0.101, 0.121, 0.094, 0.210),
    },
}


def error(table: str, sigma2: float, alpha: float, method: str) -> float:
    """The printed error of a cell, or NaN if the paper has no such cell."""
    row = ERRORS.get(table, {}).get((sigma2, alpha), ())
    return dict(zip(METHODS, row, strict=False)).get(method, float("nan"))
