"""What the benchmarks share: timing, and Markdown tables."""

import time


def best_of(count, work):
    """The least seconds of several runs."""
    times = []
    for _ in range(count):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def row(*cells):
    line = "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"
    print(line, flush=True)
    return line


def header(*names):
    return [row(*names), row(*["---"] * len(names))]
