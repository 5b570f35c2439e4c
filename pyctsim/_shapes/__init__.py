"""The shapes. docs/architecture.md shows how to add one."""

from pyctsim._shapes.base import Shape
from pyctsim._shapes.curved import Cone, Cylinder, Ellipse, Ellipsoid, Gaussian, Sphere
from pyctsim._shapes.faceted import Box, Polygon, Polyhedron, Rectangle

__all__ = [
    "SHAPE_TYPES",
    "Box",
    "Cone",
    "Cylinder",
    "Ellipse",
    "Ellipsoid",
    "Gaussian",
    "Polygon",
    "Polyhedron",
    "Rectangle",
    "Shape",
    "Sphere",
]

SHAPE_TYPES: tuple[type[Shape], ...] = tuple(Shape.__subclasses__())
