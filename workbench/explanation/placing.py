"""Pole placement with one input or output: by matching coefficients, canonical form and Ackermann."""

import numpy as np
import sympy

from stateloop.matrices import Array
from stateloop.wording import listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.modes import list_poles
from stateloop.workbench.explanation.pair import Pair, krylov
from stateloop.workbench.explanation.steps import Grid, Math, Section, joined, math, symbols


def desired_polynomial(section: Section, pair: Pair, poles: Array) -> list[ex.Exact]:
    """The polynomial p whose roots are the poles that are asked for."""
    p, factors = ex.from_roots(poles), ex.real_factors(poles)
    product: Math = ()
    for i, factor in enumerate(factors):
        if factor not in factors[:i]:
            times, written = factors.count(factor), ex.polynomial(factor, pair.s)
            product += written if factor[1:] == [0] else math("(@)", written)
            if times > 1:
                product = product[:-1] + math(f"@^{times}", product[-1:])
    list_poles(section, poles, pair.problem.dt, "The wanted")
    section.say("So the characteristic polynomial must be")
    steps = [product] * (len(factors) > 1) + [ex.polynomial(p, pair.s)]
    section.show("p(@) = @", pair.s, joined(" = ", steps if product != steps[-1] else [product]))
    return p


def match_coefficients(section: Section, pair: Pair, p: list[ex.Exact] | None) -> ex.Exact | None:
    """Expand det(sI − A + BK) and match it to p. Returns K where that determines it."""
    names = [math(f"{pair.gain.lower()}_{i + 1}") for i in range(pair.n)]
    a, M = _coefficient_map(pair)
    unknown = tuple((k,) for k in names) if pair.dual else (tuple(names),)
    entries = [
        [ex.combination([(pair.A[i, j], ()), (-pair.B[i], k)]) for j, k in enumerate(names)]
        for i in range(pair.n)
    ]
    rows = tuple(zip(*entries, strict=True)) if pair.dual else tuple(map(tuple, entries))
    section.say("With $@ = @$,", pair.gain, (Grid(unknown),) if pair.n > 1 else names[0])
    section.show("@ = @", pair.closed, (Grid(rows),) if pair.n > 1 else rows[0][0])
    sides = [[*zip(M.row(i), names, strict=True), (a[i], ())] for i in range(pair.n)]
    section.show_lines(*_determinant(pair, sides))
    if p is None:
        return None
    section.say("Each coefficient must equal that of $p(@)$:", pair.s)
    section.show_lines(
        *(
            math("(@)~@ = @", str(i + 1), ex.combination(side), ex.number(p[i + 1]))
            for i, side in enumerate(sides)
        )
    )
    change = sympy.Matrix(p[1:]) - a
    if not pair.verdict.controllable or M.det() == 0:
        _singular(section, pair, M, change, p, names)
        return None
    K = M.solve(change).T
    section.say("These equations have one solution:" if pair.n > 1 else "So")
    section.show("@ = @", pair.gain, ex.result(pair.upright(K)))
    return K


def canonical(section: Section, pair: Pair, p: list[ex.Exact]) -> ex.Exact:
    """K = K̃T, with k̃ᵢ = pᵢ − aᵢ and T = W̃W⁻¹."""
    n, a = pair.n, ex.characteristic(pair.A)
    A_tilde = sympy.Matrix.vstack(-sympy.Matrix([a[1:]]), sympy.eye(n)[:-1, :])
    B_tilde = sympy.eye(n)[:, 0]
    W_tilde, inverse = krylov(A_tilde, B_tilde), pair.W.inv()
    T = W_tilde * inverse
    K_tilde = sympy.Matrix([p[1:]]) - sympy.Matrix([a[1:]])
    if pair.dual:
        section.say(
            "The transpose of $@$ is $@^T − @^TL^T$, with the same poles. So $L^T$ is a state "
            "feedback for the pair $(@^T, @^T)$, whose controllability matrix is $W = O^T$. Take "
            "that pair to its canonical form.",
            pair.closed,
            *[pair.a, f"({pair.b})" if pair.current else pair.b] * 2,
        )
    section.say("The coefficients $a_i$ of")
    section.show("det(@I − @) = @", pair.s, pair.a, ex.polynomial(a, pair.s))
    section.say("give the canonical form, and its own controllability matrix:")
    section.show("Ã = @,~B̃ = @,~W̃ = @", *map(ex.matrix, (A_tilde, B_tilde, W_tilde)))
    section.say("The change of coordinates $x̃ = Tx$ takes $W$ to $W̃ = TW$, so")
    section.show("T = W̃W^{−1} = W̃@ = @", ex.matrix(inverse), ex.matrix(T))
    section.say(
        "There each gain adds to one coefficient. So $k̃_i = p_i − a_i$, where the $p_i$ are the "
        "coefficients of $p(@)$:",
        pair.s,
    )
    rows = (sympy.Matrix([p[1:]]), sympy.Matrix([a[1:]]), K_tilde)
    section.show("K̃ = @ − @ = @", *map(ex.matrix, rows))
    section.show(
        "@ = @", "L = (K̃T)^T" if pair.dual else "K = K̃T", ex.matrix(pair.upright(K_tilde * T))
    )
    return K_tilde * T


def ackermann(section: Section, pair: Pair, p: list[ex.Exact]) -> ex.Exact:
    """K = [0 … 0 1]·W⁻¹·p(A)."""
    value = sympy.zeros(pair.n)
    for coefficient in p:
        value = value * pair.A + coefficient * sympy.eye(pair.n)
    last = pair.W.inv()[-1, :]
    unit = symbols(("; " if pair.dual else " & ").join("0" * (pair.n - 1) + "1"))
    section.say("Put $@$ into the wanted polynomial:", pair.a)
    section.show(
        "p(@) = @ = @", pair.a, ex.polynomial(p, pair.a, "I"), ex.matrix(pair.upright(value))
    )
    vector, gain = ex.matrix(pair.upright(last)), ex.matrix(pair.upright(last * value))
    if pair.dual:
        section.say("Multiply it by the last column of $O^{−1}$:")
        section.show("L = p(@)O^{−1}@ = p(@)@ = @", pair.a, unit, pair.a, vector, gain)
    else:
        section.say("Multiply the last row of $W^{−1}$ by it:")
        section.show("K = @W^{−1}p(@) = @p(@) = @", unit, pair.a, vector, pair.a, gain)
    return last * value


def _coefficient_map(pair: Pair) -> tuple[ex.Exact, ex.Exact]:
    """With one input, the coefficients of det(sI − A + BK) are a + M·Kᵀ."""

    def coefficients(K: ex.Exact) -> ex.Exact:
        return sympy.Matrix(ex.characteristic(pair.A - pair.B * K)[1:])

    a = coefficients(sympy.zeros(1, pair.n))
    columns = [coefficients(sympy.eye(pair.n).row(j)) - a for j in range(pair.n)]
    return a, sympy.Matrix.hstack(*columns)


def _determinant(pair: Pair, sides: list[list[tuple[ex.Exact, Math]]]) -> list[Math]:
    """One line for each power where the coefficients are long, so that none is torn apart."""
    head = math("det(@I − @ + @) = @", pair.s, pair.a, pair.product, ex.power(pair.s, pair.n))
    terms, length = [], 0
    for i, side in enumerate(sides):
        kept, power = [term for term in side if term[0] != 0], ex.power(pair.s, pair.n - 1 - i)
        length += len(kept)
        if len(kept) > 1:
            terms.append(math(" + (@)@", ex.combination(kept), power))
        elif kept:
            factor, name = kept[0]
            size = ex.combination([(abs(factor), name + power)])
            terms.append(math(" − @" if factor < 0 else " + @", size))
    if length <= 6:
        return [sum(terms, head)]
    return [head, *(math("~@", term) for term in terms)]


def _singular(
    section: Section,
    pair: Pair,
    M: ex.Exact,
    change: ex.Exact,
    p: list[ex.Exact],
    names: list[Math],
) -> None:
    """Equations that contradict each other, or that leave some freedom."""
    if not all(map(ex.is_short, [*M, *change])) or M.rank() != pair.verdict.rank:
        _at_fixed_mode(section, pair, p)
        return
    clashes = [y for y in M.T.nullspace() if y.dot(change) != 0]
    if not clashes:
        section.say("The fixed modes are roots of $p(@)$, so the equations agree.", pair.s)
        _family(section, pair, M, change, names)
        return
    weights = min(clashes, key=lambda y: sum(w != 0 for w in y))
    *others, last = [i for i, w in enumerate(weights) if w != 0]
    if not others:
        section.say("No gain appears in equation (@), and it is false.", str(last + 1))
    else:
        scale = next(x for x in M.row(last) if x != 0)
        left = ex.combination(zip(M.row(last) / scale, names, strict=True))
        shares = {i: -weights[i] / weights[last] / scale for i in others}
        implied = sum(share * change[i] for i, share in shares.items())
        mixture = ex.combination((share, math(f"({i + 1})")) for i, share in shares.items())
        if len(others) == 1:
            section.say("Equations (@) and (@) reduce to", str(others[0] + 1), str(last + 1))
        else:
            section.say(
                "Equations @, combined as $@$, and equation (@) reduce to",
                listing(f"({i + 1})" for i in others),
                mixture,
                str(last + 1),
            )
        section.show_lines(
            math("@ = @", left, ex.number(implied)),
            math("@ = @", left, ex.number(change[last] / scale)),
        )
        section.say("These contradict each other, so no $@$ gives these poles.", pair.gain)
    _at_fixed_mode(section, pair, p)


def _family(section: Section, pair: Pair, M: ex.Exact, change: ex.Exact, names: list[Math]) -> None:
    reduced, pivots = M.row_join(change).rref()
    if not pivots:
        section.say("Every gain solves them.")
        return
    section.say("They have many solutions, since they reduce to")
    section.show_lines(
        *(
            math("@ = @", ex.combination(zip(row[:-1], names, strict=True)), ex.number(row[-1]))
            for row in reduced.tolist()[: len(pivots)]
        )
    )


def _at_fixed_mode(section: Section, pair: Pair, p: list[ex.Exact]) -> None:
    coefficients = np.array(p, dtype=float)
    for mode in pair.verdict.fixed_modes:
        size = np.polyval(np.abs(coefficients), abs(mode))
        if mode.imag >= 0 and abs(np.polyval(coefficients, mode)) > ex.AGREEMENT * size:
            section.say(
                "The determinant is zero at $@ = @$ whatever $@$ is, and $p(@)$ is not zero there.",
                pair.s,
                ex.pole_list(np.array([mode])),
                pair.gain,
                pair.s,
            )
            return
