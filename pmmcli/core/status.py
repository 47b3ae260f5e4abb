"""How a solve can end."""

SOLVED = ("optimal", "stationary")
INFEASIBLE_OR_UNBOUNDED = ("infeasible", "unbounded")
ANSWERED = SOLVED + INFEASIBLE_OR_UNBOUNDED
LIMITS = ("interrupted", "time_limit", "iteration_limit")


def exit_code(status: str) -> int:
    if status in SOLVED:
        return 0
    return 3 if status in INFEASIBLE_OR_UNBOUNDED else 4
