"""A field as it really stands: each module's errors, and the light that it is seen in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from missions.arrays import Array
from missions.model.collector import Collector
from missions.model.site import Site

Colour = tuple[float, float, float]  # linear blue, green, red


@dataclass(frozen=True)
class Light:
    tube: Colour = (0.95, 0.93, 0.85)
    glint: float = 0.0  # the sun's highlight on the tube's limb
    zenith: Colour = (0.52, 0.27, 0.16)
    horizon: Colour = (0.74, 0.55, 0.42)
    ground: Colour = (0.19, 0.29, 0.36)
    shade: float = 0.22  # what is left of the ground's brightness in a shadow


SUNLIT_TUBE = Light()
DARK_TUBE = Light(tube=(0.035, 0.03, 0.035), glint=0.25)


@dataclass(frozen=True, eq=False)
class Mirror:
    """A module's slope error: each facet has its own tilt, curvature, warp and ripple."""

    collector: Collector
    shapes_rad: Array  # [across, along, shape]

    def slope_rad(self, x_m: Array, y_m: Array) -> Array:
        """The error, less any part shaped like pointing or absorber offset, so that each has one truth."""
        return self._facet_slope_rad(x_m, y_m) - self._lookalikes(x_m) @ self._lookalike_amounts

    def facet_at(self, x_m: Array, y_m: Array) -> tuple[Array, Array, Array, Array]:
        """The facet's indices across and along, and the place on it from −1 to 1 each way."""
        indices, places = [], []
        for value_m, spans in ((x_m, self.collector.facet_edges_m), (y_m, self.collector.facet_spans_m)):
            low_m, high_m = np.array(spans, dtype=value_m.dtype).T
            index = (value_m > low_m[1:, None]).sum(axis=0, dtype=np.uint8).astype(np.intp)
            indices.append(index)
            places.append((2 * value_m - (low_m + high_m).take(index)) / (high_m - low_m).take(index))
        return indices[0], indices[1], places[0], places[1]

    @cached_property
    def sample_points_m(self) -> tuple[Array, Array]:
        """Points spread evenly over the facets."""
        x_m, y_m = (
            np.concatenate([np.arange(low + 0.015, high, 0.03) for low, high in spans])
            for spans in (self.collector.facet_edges_m, self.collector.facet_spans_m)
        )
        return np.tile(x_m, len(y_m)), np.repeat(y_m, len(x_m))

    @property
    def rms_rad(self) -> float:
        return float(np.sqrt(np.mean(self.slope_rad(*self.sample_points_m) ** 2)))

    def _facet_slope_rad(self, x_m: Array, y_m: Array) -> Array:
        across, along, u, v = self.facet_at(x_m, y_m)
        shapes_rad = self.shapes_rad.astype(u.dtype).reshape(-1, 4).T
        tilt, curve, warp, ripple = shapes_rad.take(across * self.collector.facets_along + along, axis=1)
        return tilt + curve * u + warp * v + ripple * np.sin(3 * u + 2 * v + across.astype(u.dtype))

    def _lookalikes(self, x_m: Array) -> Array:
        focal_m, z_m = self.collector.focal_length_m, self.collector.mirror_z_m(x_m)
        distance_m2 = (focal_m + z_m) ** 2
        return np.stack([np.ones_like(x_m), (focal_m - z_m) / distance_m2, x_m / distance_m2], axis=-1)

    @cached_property
    def _lookalike_amounts(self) -> Array:
        x_m, y_m = self.sample_points_m
        return np.linalg.lstsq(self._lookalikes(x_m), self._facet_slope_rad(x_m, y_m))[0].astype(np.float32)


@dataclass(frozen=True)
class ModuleState:
    mirror: Mirror
    pointing_mrad: float = 0.0
    absorber_dx_mm: float = 0.0
    absorber_dz_mm: float = 0.0
    missing_facet: tuple[int, int] | None = None  # across and along, from 0
    planted: str = ""  # the finding that a survey should make


@dataclass(frozen=True)
class Scene:
    """Rows track the sun, each module off by its pointing error."""

    site: Site
    modules: dict[tuple[str, int], ModuleState]
    light: Light = SUNLIT_TUBE


def sound_scene(site: Site, seed: int, light: Light = SUNLIT_TUBE) -> Scene:
    """A field with the small errors of good workmanship, and no fault."""
    random, collector = np.random.default_rng(seed), site.collector
    size = (len(collector.facet_edges_m), collector.facets_along, 4)
    modules = {
        (row.id, number): ModuleState(
            Mirror(collector, random.normal(0, [1.1e-3, 1.2e-3, 0.9e-3, 0.8e-3], size)),
            pointing_mrad=random.normal(0, 0.7),
            absorber_dx_mm=random.normal(0, 2.5),
            absorber_dz_mm=random.normal(0, 2.5),
        )
        for row in site.rows
        for number in range(1, row.modules + 1)
    }
    return Scene(site, modules, light)


def faulty_scene(site: Site, seed: int, light: Light = SUNLIT_TUBE) -> Scene:
    """A field with one row that points off, and each other fault once, as far as there are modules."""
    modules = dict(sound_scene(site, seed, light).modules)
    random = np.random.default_rng([seed, 1])
    sign = float(random.choice([-1, 1]))
    off_row = site.rows[random.integers(len(site.rows))]
    for number in range(1, off_row.modules + 1):
        state = modules[off_row.id, number]
        pointing_mrad = state.pointing_mrad + sign * 9
        modules[off_row.id, number] = replace(state, pointing_mrad=pointing_mrad, planted="tracking")

    others = [key for key in modules if key[0] != off_row.id]
    for fault, index in zip(range(5), random.permutation(len(others)), strict=False):
        state = modules[others[index]]
        facet = tuple(map(int, random.integers(state.mirror.shapes_rad.shape[:2])))
        worn = Mirror(site.collector, state.mirror.shapes_rad * 5.2e-3 / state.mirror.rms_rad)
        modules[others[index]] = (
            replace(state, pointing_mrad=-sign * 10.5, planted="twist"),
            replace(state, absorber_dx_mm=sign * 27, planted="absorber"),
            replace(state, absorber_dz_mm=-sign * 34, planted="absorber"),
            replace(state, mirror=worn, planted="mirror"),
            replace(state, missing_facet=(facet[0], facet[1]), planted="missing-facet"),
        )[fault]
    return Scene(site, modules, light)
