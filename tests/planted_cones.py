"""Random problems with norms and cones, made from their answers."""

import numpy as np
import scipy.sparse as sp

from pmmcli import Problem


def _unit(random, size):
    direction = random.normal(size=size)
    return direction / (np.linalg.norm(direction) or 1)


def _cone_pair(random, size):
    """t and its multiplier, both in the cone and at right angles, whatever is zero or on the boundary."""
    u = _unit(random, size - 1)
    inside = np.append(1.0, 0.5 * u)
    zero = np.zeros(size)
    pairs = [(inside, zero), (zero, inside), (zero, zero)] + [(np.append(1, u), np.append(1, -u))] * (
        3 if size > 1 else 0
    )
    t, y = pairs[random.integers(len(pairs))]
    return random.uniform(0.5, 2) * t, random.uniform(0.5, 2) * y


def _norm_pair(random, size):
    u = _unit(random, size)
    return (random.uniform(0.5, 2) * u, u) if random.random() < 0.6 else (0 * u, random.uniform(0, 0.9) * u)


def planted(seed, status, spread=0, size=1):
    """A problem with this status, and its optimal value. The units range over `spread` decades."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 12 * size**2))
    cones, norms = (random.integers(1, 4 + 5 * size, random.integers(least, 2 + n // 2)) for least in (1, 0))
    cones[0] = max(cones[0], 2)
    density = min(1, random.choice([3, 6, n]) / n)
    A, K, N = (
        random.normal(size=(m, n)) * (random.random((m, n)) < density)
        for m in (random.integers(0, 1 + n // 3), cones.sum(), norms.sum())
    )
    x = random.normal(size=n)
    y = random.normal(size=len(A))
    t, u = map(np.concatenate, zip(*(_cone_pair(random, k) for k in cones)))
    r, v = map(np.concatenate, zip((np.zeros(0),) * 2, *(_norm_pair(random, k) for k in norms)))
    heads = np.cumsum(cones) - cones
    on_bound = random.random(n) < 0.2
    lb = np.where(on_bound, x, np.where(random.random(n) < 0.3, x - 1, -np.inf))
    q = random.uniform(0, 1, n) * (random.random() < 0.3) * (status == "optimal")
    c = A.T @ y + K.T @ u - N.T @ v - q * x + on_bound * random.uniform(0, 1, n)
    optimum = c @ x + q @ x**2 / 2 + v @ r
    if status == "infeasible":  # u is in the cones, K'u = -A'y, and u't = -1 wherever Ax = b
        u[0] += 1
        K[0] -= (K.T @ u + A.T @ y) / u[0]
        K[abs(K) < 1e-14] = 0
        t[0] -= (u @ t + 1) / u[0]
    if status == "unbounded":  # the ray keeps the rows, and leads into the cones
        ray = abs(_unit(random, n))
        A -= np.outer(A @ ray, ray)
        K[heads] += np.outer(2 * np.sqrt(np.add.reduceat((K @ ray) ** 2, heads)), ray)
        c -= (c @ ray + abs(N @ ray).sum() + 1) * ray
    units = 10 ** random.uniform(-spread / 2, spread / 2, n)
    factors = np.repeat(10 ** random.uniform(-spread / 2, spread / 2, len(cones)), cones)
    stored = sp.csr_array if density < 1 else np.asarray
    given = {"K": stored(factors[:, None] * K * units), "K0": factors * (t - K @ x), "cones": cones}
    given |= {"N": stored(N * units), "N0": r - N @ x, "norms": norms} if len(norms) else {}
    given |= {"A": stored(A * units), "b": A @ x} if len(A) else {}
    return Problem(c=c * units, Q=sp.diags_array(q * units**2), lb=lb / units, **given), optimum
