"""Convex polytopes by their vertices, in integers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from operator import mul

from sigi_verification.checker.exact import require

MAX_POINTS = 4000


@dataclass(frozen=True)
class Polytope:
    """The convex hull of the points w / t, given as rows (w, t) with t > 0.

    Bit k of a point's entry in ``faces`` says that it lies on the k-th of ``planes`` planes
    that bound the polytope.
    """

    points: list[tuple[int, ...]]
    faces: list[int]
    planes: int

    @property
    def central(self) -> bool:
        """Whether the origin is one of the points."""
        return any(not any(point[:-1]) for point in self.points)

    def split(self, plane: Sequence[int]) -> tuple["Polytope", "Polytope"]:
        """Return the parts with normal . w <= offset and >= offset, for (normal, offset)."""
        row = (*plane[:-1], -plane[-1])
        marked = [
            (sum(map(mul, row, point)), point, faces)
            for point, faces in zip(self.points, self.faces, strict=True)
        ]
        near = [entry for entry in marked if entry[0] < 0]
        far = [entry for entry in marked if entry[0] > 0]
        require(near and far, "a cut misses its cell")
        new = 1 << self.planes
        shared = [(0, point, faces | new) for height, point, faces in marked if height == 0]
        # New vertices lie on edges, and an edge lies on at least n - 1 planes. A pair that
        # passes this test without being an edge only adds a point of the polytope.
        for below, start, start_faces in near:
            for above, end, end_faces in far:
                if (start_faces & end_faces).bit_count() >= len(row) - 2:
                    point = tuple(above * s - below * e for s, e in zip(start, end, strict=True))
                    divisor = math.gcd(*point)
                    point = tuple(entry // divisor for entry in point)
                    shared.append((0, point, start_faces & end_faces | new))
            require(len(shared) + len(marked) <= MAX_POINTS, "a cell has too many vertices")
        first, second = (
            Polytope([entry[1] for entry in side], [entry[2] for entry in side], self.planes + 1)
            for side in (near + shared, far + shared)
        )
        return first, second


def orthants(dimension: int) -> Iterator[Polytope]:
    """Yield one simplex per orthant, with a vertex at the origin; together they hold |w| <= 1.

    The first half are those with w[0] >= 0.
    """
    reach = math.isqrt(dimension << 16) + 1  # over 256, it exceeds the root of the dimension
    every = (2 << dimension) - 1
    for signs in product((1, -1), repeat=dimension):
        tips = [
            (*(signs[axis] * reach * (axis == tip) for axis in range(dimension)), 256)
            for tip in range(dimension + 1)  # the last is the origin
        ]
        yield Polytope(tips, [every ^ 1 << tip for tip in range(dimension + 1)], dimension + 1)


def grazes(plane: Sequence[int]) -> bool:
    """Whether the whole ball |w| <= 1 is on the near side of the plane."""
    return plane[-1] > 0 and sum(entry * entry for entry in plane[:-1]) <= plane[-1] ** 2
