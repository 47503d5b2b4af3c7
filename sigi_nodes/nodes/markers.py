"""A picture of the certified region and of the state in it, for rviz.

The cube is the state box, with position error along x, velocity along y and pitch along z.
"""

import struct
from collections.abc import Iterable, Sequence
from itertools import combinations, product

from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sigi_common.arrays import Array
from sigi_nodes.nodes.tasks import VOXELS, Selection

_CENTRE = (0.0, 0.4, 0.2)  # m, in odom: beside the robot
_HALF_SIDE = 0.15  # m
_PLACE = struct.Struct("=3d")
_COLOURS = {True: (0.1, 0.8, 0.2, 1.0), False: (0.9, 0.1, 0.1, 1.0), None: (0.6, 0.6, 0.6, 1.0)}


def region_markers(state_limits: Array, selection: Selection) -> bytes:
    """Serialise the state box, its axes' names, and the region's slice at zero pitch rate."""
    scale = _HALF_SIDE / state_limits[:3]
    corners = list(product((-_HALF_SIDE, _HALF_SIDE), repeat=3))
    edges = [
        corner
        for pair in combinations(corners, 2)
        if sum(a != b for a, b in zip(*pair, strict=True)) == 1
        for corner in pair
    ]
    markers = [_marker("limits", Marker.LINE_LIST, (0.002, 0, 0), _COLOURS[None], edges)]
    for axis, name in enumerate(("position", "velocity", "pitch")):
        place = [1.2 * _HALF_SIDE * (axis == other) for other in range(3)]
        label = _marker("axes", Marker.TEXT_VIEW_FACING, (0, 0, 0.02), _COLOURS[None], at=place)
        label.id, label.text = axis, name
        markers.append(label)
    if selection.law.region is None:
        markers.append(Marker(ns="region", action=Marker.DELETE))
    else:
        side = 2 * scale * selection.law.region.extent[:3] / (VOXELS - 1)
        cubes = selection.voxels * scale
        markers.append(_marker("region", Marker.CUBE_LIST, side, (0.2, 0.5, 0.9, 0.15), cubes))
    return _serialised(*markers)


class StateMarker:
    """Draws the state: green inside the region (in all four coordinates), red outside.

    A marker is slow to build, so each colour is serialised once, and only its place is filled in.
    """

    def __init__(self, state_limits: Array) -> None:
        self._scale = (_HALF_SIDE / state_limits[:3]).tolist()
        self._absent = _serialised(Marker(ns="state", action=Marker.DELETE))
        self._balls = {
            inside: _serialised(_marker("state", Marker.SPHERE, (0.02, 0.02, 0.02), colour))
            for inside, colour in _COLOURS.items()
        }

    def message(self, error: Sequence[float] | None, inside: bool | None) -> bytes:
        """Serialise the MarkerArray."""
        if error is None:
            return self._absent
        place = (c + s * e for c, s, e in zip(_CENTRE, self._scale, error[:3], strict=True))
        return self._balls[inside].replace(_PLACE.pack(*_CENTRE), _PLACE.pack(*place))


def _serialised(*markers: Marker) -> bytes:
    return bytes(serialize_message(MarkerArray(markers=list(markers))))


def _marker(
    name: str,
    kind: int,
    size: Iterable[float],
    colour: Sequence[float],
    points: Iterable[Iterable[float]] = (),
    at: Iterable[float] = (0, 0, 0),
) -> Marker:
    marker = Marker(ns=name, type=kind, points=[_point(point) for point in points])
    marker.header.frame_id = "odom"
    marker.pose.position = _point(a + b for a, b in zip(_CENTRE, at, strict=True))
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=colour[3])
    return marker


def _point(coordinates: Iterable[float]) -> Point:
    x, y, z = map(float, coordinates)
    return Point(x=x, y=y, z=z)
