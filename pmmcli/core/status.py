"""How a solve can end."""

SOLVED = ("optimal", "stationary")
REFUTED = ("infeasible", "unbounded")


def exit_code(status: str) -> int:
    if status in SOLVED:
        return 0
    return 3 if status in REFUTED else 4
