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
        new, near, far = 1 << self.planes, [], []
        points, faces = [], []  # those on the plane
        for point, own in zip(self.points, self.faces, strict=True):
            height = sum(map(mul, row, point))
            if height < 0:
                near.append((height, point, own))
            elif height > 0:
                far.append((height, point, own))
            else:
                points.append(point)
                faces.append(own | new)
        require(near and far, "a cut misses its cell")
        # New vertices lie on edges, and an edge lies on at least n - 1 planes. A pair that
        # passes this test without being an edge only adds a point of the polytope.
        needed, room = len(row) - 2, MAX_POINTS - len(self.points)
        for below, start, start_faces in near:
            for above, end, end_faces in far:
                if (start_faces & end_faces).bit_count() >= needed:
                    whole = [above * s - below * e for s, e in zip(start, end)]  # noqa: B905
                    divisor = math.gcd(*whole)
                    points.append(tuple([entry // divisor for entry in whole]))
                    faces.append(start_faces & end_faces | new)
            require(len(points) <= room, "a cell has too many vertices")
        _, near_points, near_faces = zip(*near, strict=True)
        _, far_points, far_faces = zip(*far, strict=True)
        return (
            Polytope([*near_points, *points], [*near_faces, *faces], self.planes + 1),
            Polytope([*far_points, *points], [*far_faces, *faces], self.planes + 1),
        )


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
