"""The cones' share of an interior-point step. kernels/interior.py takes their rows for equations.

A cone has a slack s, and its rows' t is its multiplier z. Both lie inside the cone. With the
product u∘v = (uᵀv, u₀·v₁ + v₀·u₁), and Nesterov and Todd's scaling W, for which W·z = W⁻¹·s = ℓ,

    S·t − s = b,    ℓ∘(W·Δz + W⁻¹·Δs) = Δτ,    so    S·Δt + W²·Δz = b + s − S·t + W·(ℓ \\ Δτ).

W/η stretches p = (1, w)/√2 by ρ and q = (1, −w)/√2 by 1/ρ, for a unit vector w. So W² is

    η²·I + η²·(ρ² − 1)·p·pᵀ − η²·(1 − ρ⁻²)·q·qᵀ,

and two more unknowns, whose columns are p and q, keep the system sparse and quasi-definite. ECOS
(Domahidi, Chu and Boyd, 2013) has the idea. A cone that is a cost has z₀ fixed, and s₀ free.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline, lean_kernel

_HELD = 1e100  # a pivot that keeps z₀ where it is
_HALF_ROOT = 0.5**0.5


class Cones(NamedTuple):
    # For each cone:
    starts: np.ndarray  # of its rows in the arrays below, and then the end
    is_cost: np.ndarray
    p_item: np.ndarray
    q_item: np.ndarray
    eta: np.ndarray
    rho: np.ndarray
    # For each row:
    item: np.ndarray
    p_entry: np.ndarray  # its place in the node's matrix
    q_entry: np.ndarray
    level: np.ndarray  # b
    s: np.ndarray
    ds: np.ndarray
    push: np.ndarray  # W·(ℓ \ Δτ) of the correction at work; once that is solved, its Δs
    w: np.ndarray  # 0 at a head


@inline
def _gather(values: np.ndarray, item: np.ndarray, out: np.ndarray) -> np.ndarray:
    for k in range(item.size):
        out[k] = values[item[k]]
    return out[: item.size]


@inline
def _tail_dot(u: np.ndarray, v: np.ndarray) -> float:
    total = 0.0
    for k in range(1, u.size):
        total += u[k] * v[k]
    return total


@inline
def _size(v: np.ndarray) -> float:
    """√(v₀² − ‖v₁‖²), which is the geometric mean of v's two eigenvalues."""
    length = np.sqrt(_tail_dot(v, v))
    return np.sqrt(max(v[0] - length, 1e-16 * v[0]) * (v[0] + length))


@lean_kernel
def scale(v: np.ndarray, w: np.ndarray, eta: float, rho: float) -> None:
    """Multiplies v by W. The inverses of η and ρ give W⁻¹."""
    along = _tail_dot(v, w)
    p, q = 0.5 * (v[0] + along) * rho, 0.5 * (v[0] - along) / rho
    v[0] = eta * (p + q)
    for k in range(1, v.size):
        v[k] = eta * (v[k] + (p - q - along) * w[k])


@fast_kernel
def linearise(
    cones: Cones,
    t: np.ndarray,
    terms: np.ndarray,
    aims: tuple[float, float, float],
    matrix: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Finds W, writes W² into the system, and starts Δs. `aims` has μ, kept and the proximal."""
    (mu, kept, proximal), spare = aims, np.empty(cones.s.size)
    for c in range(cones.eta.size):
        first, last = cones.starts[c], cones.starts[c + 1]
        s, w, item = cones.s[first:last], cones.w[first:last], cones.item[first:last]
        z = _gather(t, item, spare)
        of_s, of_z = _size(s), _size(z)
        double_gamma = np.sqrt(2 + 2 * max((s[0] * z[0] + _tail_dot(s, z)) / (of_s * of_z), 1.0))
        size = s[0] + terms[item[0]]
        for k in range(1, s.size):
            w[k] = (s[k] / of_s - z[k] / of_z) / double_gamma
            size = max(size, terms[item[k]])
        length = np.sqrt(_tail_dot(w, w))
        rho, square = length + np.sqrt(1 + length * length), of_s / of_z
        cones.eta[c], cones.rho[c] = np.sqrt(square), rho
        own = square + proximal * size * size / (mu + size * z[0])
        for k in range(s.size):
            w[k] /= max(length, 1e-300)
            matrix[cones.p_entry[first + k]] = _HALF_ROOT * (w[k] if k else 1.0)
            matrix[cones.q_entry[first + k]] = _HALF_ROOT * (-w[k] if k else 1.0)
            diagonal[item[k]] = _HELD if k == 0 and cones.is_cost[c] else own
            cones.ds[first + k], cones.push[first + k] = (kept - 1) * s[k], 0.0
        gain = square * max(2 * length * rho, 1e-30)  # η²·(ρ² − 1)
        diagonal[cones.p_item[c]], diagonal[cones.q_item[c]] = -1 / gain, rho * rho / gain


@lean_kernel
def note_ratios(
    v: np.ndarray, move: np.ndarray, change: np.ndarray, weights: np.ndarray, most: np.ndarray
) -> None:
    """Raises `most` to 1 over the longest step from v along move + weight·change."""
    inverse = 1 / _size(v)
    head = v[0] * inverse
    move_0 = head * move[0] - inverse * _tail_dot(v, move)
    change_0 = head * change[0] - inverse * _tail_dot(v, change)
    of_move = inverse * (move_0 + move[0]) / (head + 1)
    of_change = inverse * (change_0 + change[0]) / (head + 1)
    moves = mixed = changes = 0.0
    for k in range(1, v.size):  # These are the tails, in the frame where v is (1, 0).
        a, b = move[k] - of_move * v[k], change[k] - of_change * v[k]
        moves, mixed, changes = moves + a * a, mixed + a * b, changes + b * b
    for n in range(weights.size):
        weight = weights[n]
        length = np.sqrt(max(moves + weight * (2 * mixed + weight * changes), 0.0))
        most[n] = max(most[n], inverse * (length - move_0 - weight * change_0))


@fast_kernel
def respond(
    cones: Cones,
    t: np.ndarray,
    dt: np.ndarray,
    solution: np.ndarray,
    weights: np.ndarray,
    ratios: tuple[np.ndarray, np.ndarray],
) -> tuple[float, float, float]:
    """Finds a correction's Δs. Gives Σ z·Δs, Σ s·Δz and Σ Δs·Δz with it added, and the ratios."""
    spare, by_primal, by_dual, by_both = np.empty((3, cones.s.size)), 0.0, 0.0, 0.0
    for c in range(cones.eta.size):
        rows = slice(cones.starts[c], cones.starts[c + 1])
        s, ds, more_s, w = cones.s[rows], cones.ds[rows], cones.push[rows], cones.w[rows]
        item = cones.item[rows]
        z, dz = _gather(t, item, spare[0]), _gather(dt, item, spare[1])
        more_z = _gather(solution, item, spare[2])
        # Taken from the two added unknowns, W²·Δz has the rounding that the solve has allowed for.
        p, q = _HALF_ROOT * solution[cones.p_item[c]], _HALF_ROOT * solution[cones.q_item[c]]
        solution[cones.p_item[c]] = solution[cones.q_item[c]] = 0.0
        for k in range(s.size):
            more_s[k] -= cones.eta[c] ** 2 * more_z[k] + ((p - q) * w[k] if k else p + q)
            by_primal += z[k] * (ds[k] + more_s[k])
            by_dual += s[k] * (dz[k] + more_z[k])
            by_both += (ds[k] + more_s[k]) * (dz[k] + more_z[k])
        note_ratios(s, ds, more_s, weights, ratios[0])
        note_ratios(z, dz, more_z, weights, ratios[1])
    return by_primal, by_dual, by_both


@lean_kernel
def accept(cones: Cones, aim: np.ndarray, weight: float) -> None:
    """Adds the correction's Δs to the direction."""
    for k in range(cones.s.size):
        cones.ds[k] += weight * cones.push[k]
        aim[cones.item[k]] += weight * cones.push[k]
        cones.push[k] = 0.0


@fast_kernel
def centre(
    cones: Cones,
    t: np.ndarray,
    dt: np.ndarray,
    lengths: tuple[float, float],
    products: tuple[float, float],
    trust: float,
    target: np.ndarray,
) -> None:
    """Does to both eigenvalues of each scaled product what is done to the w·z of a bound."""
    (primal, dual), (least, most), spare = lengths, products, np.empty((2, cones.s.size))
    furthest = -most if least < most else -np.inf
    for c in range(cones.eta.size):
        rows, eta, rho = slice(cones.starts[c], cones.starts[c + 1]), cones.eta[c], cones.rho[c]
        s, ds, u, w = cones.s[rows], cones.ds[rows], cones.push[rows], cones.w[rows]
        item = cones.item[rows]
        scaled, v = _gather(t, item, spare[0]), _gather(dt, item, spare[1])
        for k in range(s.size):
            u[k], v[k] = s[k] + primal * ds[k], scaled[k] + dual * v[k]
        determinant = _size(s) * _size(scaled)
        scale(scaled, w, eta, rho)
        scale(u, w, 1 / eta, 1 / rho)
        scale(v, w, eta, rho)
        head = u[0] * v[0] + _tail_dot(u, v)
        for k in range(1, s.size):
            u[k] = u[0] * v[k] + v[0] * u[k]
        length = np.sqrt(_tail_dot(u, u))
        high, low = trust * (head + length), trust * (head - length)
        high = max(min(max(high, least), most) - high, furthest)
        low = max(min(max(low, least), most) - low, furthest)
        factor = 0.5 * (high - low) / max(length, 1e-300)
        u[0] = (0.5 * (high + low) * scaled[0] - factor * _tail_dot(scaled, u)) / determinant
        for k in range(1, s.size):
            u[k] = (factor * u[k] - u[0] * scaled[k]) / scaled[0]
        scale(u, w, eta, rho)
        for k in range(s.size):
            target[item[k]] += u[k]
