"""Quotients such as x/(1 − exp(−x)), rewritten with exprel(u) = (eᵘ − 1)/u, which is 1 at 0.

As written they are 0/0 at one point, which no enclosure can pass. Elsewhere the rewriting changes
nothing: it uses exact arithmetic only, and drops no operation that limits the domain.
"""

from fractions import Fraction

from sanode.systems.tape import TapeBuilder

# A node and its power, 1 or −1.
_Factor = tuple[int, int]
# A rational multiple of each node, and of 1 under this key. A multiple of 0 is kept.
_Sum = dict[int, Fraction]
_ONE = -1
_MOST_FACTORS = 64
_MOST_BITS = 900


def without_removable_zeros(builder: TapeBuilder, product: int) -> int:
    """The node of this product, with each c·(exp(u) − 1) cancelled against a multiple of u."""
    factors, sign = _factors(builder, product)
    if len(factors) > _MOST_FACTORS or not _cancel_one(builder, factors):
        return product
    while _cancel_one(builder, factors):
        pass
    node = builder.literal("1")
    for factor, power in factors:
        node = builder.add("mul" if power > 0 else "div", node, factor)
    return node if sign > 0 else builder.add("neg", node)


def _cancel_one(builder: TapeBuilder, factors: list[_Factor]) -> bool:
    if len({power for node, power in factors if node not in builder.constants}) < 2:
        return False
    sums = [_sum(builder, node) for node, _ in factors]
    for i, terms in enumerate(sums):
        growth = max(terms, default=_ONE)
        if len(terms) != 2 or builder.nodes[growth].op != "exp" or growth in builder.constants:
            continue
        if not terms[growth] or terms.get(_ONE) != -terms[growth]:
            continue
        exponent, power = builder.nodes[growth].a, factors[i][1]
        others = {j: sums[j] for j, (_, own) in enumerate(factors) if own == -power}
        for parts, sign in (_factors(builder, exponent), ([(exponent, 1)], 1)):
            ratio, matched, left = _match(builder, parts, others)
            if matched and _is_small(constant := sign * ratio * terms[growth]):
                # c (eᵘ − 1)/w = c exprel(u) u/w, and u/w is the ratio times u's other factors.
                top = [builder.add("exprel", exponent), *_literals(builder, constant)]
                rest = [(top[0], 1), (top[1], 1), (top[2], -1), *left]
                factors[:] = [factor for n, factor in enumerate(factors) if n not in (i, *matched)]
                factors += [(node, own * power) for node, own in rest]
                return True
    return False


def _match(
    builder: TapeBuilder, parts: list[_Factor], others: dict[int, _Sum]
) -> tuple[Fraction, list[int], list[_Factor]]:
    """Pair parts with their multiples among `others`: the ratio, those used, and the parts left."""
    product, matched, left = Fraction(1), list[int](), []
    for part, power in parts:
        own = {} if power < 0 or part in builder.constants else _sum(builder, part)
        for j, other in others.items():
            if j not in matched and (ratio := _ratio(own, other)):
                product *= ratio
                matched.append(j)
                break
        else:
            left.append((part, power))
    return product, matched, left


def _factors(builder: TapeBuilder, product: int) -> tuple[list[_Factor], int]:
    """The factors, and a sign. A divisor's divisor stays put, unless it is surely not zero."""
    factors, sign, pending = [], 1, [(product, 1)]
    while pending:
        node, power = pending.pop()
        op, a, b = builder.nodes[node]
        if node in builder.constants:
            factors.append((node, power))
        elif op == "neg":
            sign = -sign
            pending.append((a, power))
        elif op == "mul" or (op == "div" and (power > 0 or builder.exact.get(b))):
            pending += [(b, power if op == "mul" else -power), (a, power)]
        else:
            factors.append((node, power))
    return factors, sign


def _sum(builder: TapeBuilder, root: int) -> _Sum:
    terms: _Sum = {}
    pending, exact = [(root, Fraction(1))], builder.exact
    while pending:
        node, weight = pending.pop()
        op, a, b = builder.nodes[node]
        if node in exact:
            terms[_ONE] = terms.get(_ONE, Fraction(0)) + weight * exact[node]
        elif node in builder.constants or not _is_small(weight):
            terms[node] = terms.get(node, Fraction(0)) + weight
        elif op in ("add", "sub"):
            pending += [(a, weight), (b, weight if op == "add" else -weight)]
        elif op == "neg":
            pending.append((a, -weight))
        elif op == "mul" and (a in exact or b in exact):
            pending.append((b, weight * exact[a]) if a in exact else (a, weight * exact[b]))
        elif op == "div" and exact.get(b):
            pending.append((a, weight / exact[b]))
        else:
            terms[node] = terms.get(node, Fraction(0)) + weight
    return {node: weight for node, weight in terms.items() if weight or node != _ONE}


def _ratio(top: _Sum, bottom: _Sum) -> Fraction | None:
    pivot = next((node for node, weight in bottom.items() if weight), None)
    if pivot is None or top.keys() != bottom.keys():
        return None
    ratio = top[pivot] / bottom[pivot]
    return ratio if all(top[node] == ratio * bottom[node] for node in top) else None


def _is_small(value: Fraction) -> bool:
    return max(part.bit_length() for part in value.as_integer_ratio()) <= _MOST_BITS


def _literals(builder: TapeBuilder, value: Fraction) -> tuple[int, int]:
    """The nodes of its numerator and its denominator."""
    top = builder.literal(str(abs(value.numerator)))
    return top if value > 0 else builder.add("neg", top), builder.literal(str(value.denominator))
