"""A function's Jacobian and Hessian together, by eliminating the vertices of its graph.

CasADi carries every direction through every operation, forwards and back. Eliminating the cheapest
vertex first finds the small blocks, such as a tyre, and needs a quarter less arithmetic.
"""

import functools
from collections import defaultdict
from typing import Any

import casadi as ca

# The cost of a product with a second derivative, relative to one with a first derivative. Counting
# them in full would put off eliminations that save more.
_CURVATURE_COST = 0.3


def jacobian_and_hessian(outputs: Any, inputs: Any, multipliers: Any) -> tuple[Any, Any]:
    """Return d outputs / d inputs, and the lower half of the Hessian of multipliers' outputs."""
    graph, size = _Graph(inputs), inputs.numel()
    ends = [graph.add_output(output) for output in outputs.elements()]
    graph.weigh_curvatures(dict(zip(ends, multipliers.elements(), strict=True)))
    costs = {v: graph.cost(v) for v in graph.slopes if v >= size and v not in ends}
    while costs:
        cheapest = min(costs, key=costs.__getitem__)
        del costs[cheapest]
        costs.update((v, graph.cost(v)) for v in graph.eliminate(cheapest) if v in costs)

    jacobian, hessian = ca.SX(len(ends), size), ca.SX(size, size)
    for i, end in enumerate(ends):
        for j, slope in graph.slopes[end].items():
            jacobian[i, j] = slope
    for i in range(size):
        for j, entry in graph.curvatures[i].items():
            if j <= i:
                hessian[i, j] = entry
    return jacobian, hessian


class _Graph:
    """To first order, dv = sum of slopes[v][p] dp. The second order is dv' curvatures dv / 2.

    The inputs are the first vertices, and each later one comes after its operands.
    """

    def __init__(self, inputs: Any) -> None:
        self._vertices: dict[int, int | None] = {
            symbol.element_hash(): i for i, symbol in enumerate(inputs.elements())
        }
        self.slopes: dict[int, dict[int, Any]] = {i: {} for i in range(inputs.numel())}
        self.curvatures: dict[int, dict[int, Any]] = defaultdict(dict)
        self._users: dict[int, set[int]] = defaultdict(set)
        self._own_curvatures: dict[int, list[tuple[int, int, Any]]] = defaultdict(list)

    def add_output(self, expression: Any) -> int:
        """Add an expression, and a vertex of its own that stays to the end."""
        vertex, end = self._visit(expression), len(self.slopes)
        self.slopes[end] = {}
        if vertex is not None:
            self._add_slope(end, vertex, ca.SX(1))
        return end

    def _visit(self, expression: Any) -> int | None:
        """The expression's vertex; None where it does not depend on the inputs."""
        key = expression.element_hash()
        if key in self._vertices:
            return self._vertices[key]
        operands = [expression.dep(i) for i in range(expression.n_dep())]
        varying = [(i, p) for i, p in enumerate(map(self._visit, operands)) if p is not None]
        self._vertices[key] = None
        if varying:
            v = self._vertices[key] = len(self.slopes)
            self.slopes[v] = {}
            partials = _partials(expression.op(), len(operands)).call(operands)
            for i, p in varying:
                self._add_slope(v, p, partials[i])
                second = ((q, partials[len(operands) + i + j]) for j, q in varying if q <= p)
                self._own_curvatures[v] += [(p, q, w) for q, w in second if not w.is_zero()]
        return self._vertices[key]

    def weigh_curvatures(self, adjoints: dict[int, Any]) -> None:
        """Add each operation's second derivatives, times its adjoint, from those of the outputs."""
        for v in reversed(self.slopes):
            if v in adjoints:
                for p, slope in self.slopes[v].items():
                    _add(adjoints, p, adjoints[v] * slope)
                for p, q, own in self._own_curvatures[v]:
                    self._add_curvature(p, q, adjoints[v] * own)

    def cost(self, v: int) -> tuple[float, int]:
        """Return roughly how many products eliminating v takes.

        Among equals, the last goes first.
        """
        operands, curvatures = len(self.slopes[v]), self.curvatures[v]
        own = operands * (operands - 1) / 2 if v in curvatures else 0
        return operands * (len(self._users[v]) + _CURVATURE_COST * len(curvatures)) + own, -v

    def eliminate(self, v: int) -> set[int]:
        """Substitute the sum for dv wherever dv occurs. Return the vertices that this changes."""
        slopes, users = self.slopes.pop(v), self._users.pop(v, set())
        curvatures = self.curvatures.pop(v)
        own = curvatures.pop(v, None)
        for user in sorted(users):
            outer = self.slopes[user].pop(v)
            for p, slope in slopes.items():
                self._add_slope(user, p, outer * slope)
        for q in curvatures:
            del self.curvatures[q][v]
        for p, slope in slopes.items():
            self._users[p].remove(v)
            for q, entry in curvatures.items():
                self._add_curvature(p, q, (2 * entry if p == q else entry) * slope)
            if own is not None:
                scaled = own * slope
                for q in (q for q in slopes if q <= p):
                    self._add_curvature(p, q, scaled * slopes[q])
        return {*slopes, *users, *curvatures}

    def _add_slope(self, v: int, p: int, term: Any) -> None:
        _add(self.slopes[v], p, term)
        self._users[p].add(v)

    def _add_curvature(self, p: int, q: int, term: Any) -> None:
        _add(self.curvatures[p], q, term)
        self.curvatures[q][p] = self.curvatures[p][q]


def _add(sums: dict[int, Any], key: int, term: Any) -> None:
    sums[key] = sums[key] + term if key in sums else term


@functools.cache
def _partials(operation: int, arity: int) -> Any:
    """From an operation's operands a, b to its derivatives by a, b, aa, ab, bb; or by a, aa."""
    operands = [ca.SX.sym(name) for name in 'ab'[:arity]]
    result = (ca.SX.binary if arity == 2 else ca.SX.unary)(operation, *operands)
    first = [ca.jacobian(result, operand) for operand in operands]
    second = [ca.jacobian(first[i], operands[j]) for i in range(arity) for j in range(i, arity)]
    return ca.Function('partials', operands, [ca.densify(each) for each in first + second])
