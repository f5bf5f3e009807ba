"""Photographs a scene by tracing rays: to the mirror, then to the tube, the sky or the ground."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import product

import cv2
import numpy as np

from missions.arrays import Array
from missions.model.camera import Calibration
from missions.model.frames import Frame
from missions.model.sun import sun_beta_rad, sun_direction
from simulation.scene import ModuleState, Scene

_SUBPIXELS = np.array([[-3, -1], [-1, 3], [1, -3], [3, 1]], dtype=np.float32) / 8
_COARSE_PX = 8  # the ground and the lens's vignetting vary slowly
_GAMMA = 2.2
_NOISE_LEVELS = 1.5
_SHIELD_HALF_LENGTH_M = 0.09
_STEEL = (0.22, 0.22, 0.22)


class Renderer:
    """A camera in a scene. Call it with the camera's frame and the time, for a JPEG."""

    def __init__(self, scene: Scene, calibration: Calibration) -> None:
        self._scene, self._calibration = scene, calibration
        self._size_px = calibration.width_px, calibration.height_px

    def __call__(self, camera: Frame, time: datetime) -> bytes:
        modules = list(self._modules(time))
        image = self._ground(camera, [frame for frame, _ in modules], time)
        # From the farthest, so that a nearer row covers those behind it.
        for frame, state in sorted(
            modules, key=lambda pair: -float(np.linalg.norm(camera.from_site(pair[0].origin_m)))
        ):
            self._draw(image, camera, frame, state)
        return self._develop(image, np.random.default_rng(int(time.timestamp() * 1e3)))

    def _modules(self, time: datetime) -> Iterator[tuple[Frame, ModuleState]]:
        site = self._scene.site
        for row in site.rows:
            beta_rad = sun_beta_rad(site.origin, row, time)
            for number in range(1, row.modules + 1):
                state = self._scene.modules[row.id, number]
                yield site.module_frame(row, number, beta_rad + state.pointing_mrad / 1e3), state

    @cached_property
    def _rays(self) -> Array:
        """x/z and y/z of each pixel's ray, in the camera's frame."""
        lens = self._calibration
        pixels_px = np.mgrid[: lens.height_px, : lens.width_px][::-1].transpose(1, 2, 0).astype(np.float32)
        rays = cv2.undistortPoints(pixels_px.reshape(-1, 1, 2), lens.matrix, np.array(lens.distortion))
        return rays.reshape(pixels_px.shape)

    @cached_property
    def _vignetting(self) -> Array:
        return np.repeat((1 + (self._rays**2).sum(axis=2, keepdims=True)) ** -2, 3, axis=2)

    @cached_property
    def _noise(self) -> Array:
        shape = (self._calibration.height_px + 64, self._calibration.width_px + 64, 3)
        return np.random.default_rng(0).normal(0, _NOISE_LEVELS, shape).astype(np.float32)

    def _ground(self, camera: Frame, frames: list[Frame], time: datetime) -> Array:
        light, collector = self._scene.light, self._scene.site.collector
        rays = (
            self._rays[_COARSE_PX // 2 :: _COARSE_PX, _COARSE_PX // 2 :: _COARSE_PX] @ camera.axes[:2]
            + camera.axes[2]
        )
        east_m, north_m, _ = (
            camera.origin_m - rays * camera.origin_m[2] / np.minimum(rays[..., 2:], -1e-3)
        ).T
        patches = np.sum([np.sin(east_m * k + 2 * np.sin(north_m / k / 15)) for k in (0.11, 0.37, 0.9)], 0).T
        image = cv2.resize(
            np.multiply.outer(1 + 0.05 * patches, light.ground).astype(np.float32), self._size_px
        )

        sun = sun_direction(self._scene.site.origin, time)
        corners_m = collector.mirror_points_m(
            np.array([-1, 1, 1, -1]) * collector.aperture_m / 2,
            np.array([-1, -1, 1, 1]) * collector.module_length_m / 2,
        )
        outline_m = np.concatenate(
            [np.linspace(a, b, 8) for a, b in zip(corners_m, np.roll(corners_m, -1, 0), strict=True)]
        )
        shadow = np.zeros(image.shape, np.uint8)
        for frame in frames:
            points_m = frame.to_site(outline_m)
            outline_px = self._calibration.project_px(
                camera.from_site(points_m - points_m[:, 2:] / sun[2] * sun)
            )
            if np.isfinite(outline_px).all():
                cv2.fillPoly(
                    shadow, [np.round(outline_px * 16).astype(np.int32)], (255, 255, 255), cv2.LINE_AA, 4
                )
        return image * cv2.LUT(shadow, np.linspace(1, light.shade, 256, dtype=np.float32))

    def _draw(self, image: Array, camera: Frame, frame: Frame, state: ModuleState) -> None:
        collector, lens = self._scene.site.collector, self._calibration
        half_x_m, half_y_m = collector.aperture_m / 2, collector.module_pitch_m / 2
        top_m = max(collector.focal_length_m + 0.2, half_x_m**2 / (4 * collector.focal_length_m))
        box_m = list(product((-half_x_m, half_x_m), (-half_y_m, 0, half_y_m), (0, top_m)))
        box_px = lens.project_px(camera.from_site(frame.to_site(box_m)))
        box_px = box_px[np.isfinite(box_px[:, 0])]
        if not len(box_px):
            return
        left, top = np.clip(box_px.min(axis=0) - 2, 0, self._size_px).astype(int)
        right, bottom = np.clip(box_px.max(axis=0) + 3, 0, self._size_px).astype(int)
        if left == right or top == bottom:
            return
        behind, rays = image[top:bottom, left:right], self._rays[top:bottom, left:right]
        turn = (camera.axes @ frame.axes.T).astype(np.float32)
        eye_m = frame.from_site(camera.origin_m)

        def see(rays: Array, behind: Array) -> Array:
            return self._trace(eye_m, turn[:2].T @ rays.T + turn[2, :, None], frame, state, behind)

        seen = see(rays.reshape(-1, 2), behind.reshape(-1, 3)).reshape(behind.shape)
        # Only pixels on an edge need more than one ray.
        edge = cv2.morphologyEx(seen[..., 0], cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0.08
        spread = _SUBPIXELS / np.array([lens.fx_px, lens.fy_px], dtype=np.float32)
        finer = see(
            (rays[edge][:, None] + spread).reshape(-1, 2), np.repeat(behind[edge], len(spread), axis=0)
        )
        seen[edge] = (seen[edge] + finer.reshape(-1, len(spread), 3).sum(axis=1)) / (len(spread) + 1)
        behind[:] = seen

    def _trace(self, eye_m: Array, rays: Array, frame: Frame, state: ModuleState, behind: Array) -> Array:
        """The colour along each ray, given in the module's frame as `[3, n]`."""
        collector, colours = self._scene.site.collector, behind.copy()
        four_f_m = 4 * collector.focal_length_m
        # Each ray as x = x0 + dx·z and y = y0 + dy·z, which keeps its digits far from the camera.
        dx, dy = rays[0] / rays[2], rays[1] / rays[2]
        x0_m, y0_m = float(eye_m[0]) - dx * float(eye_m[2]), float(eye_m[1]) - dy * float(eye_m[2])
        secant = np.sqrt(1 + dx**2)
        b_m = four_f_m - 2 * x0_m * dx
        z_m = 2 * x0_m**2 / (b_m + np.sqrt(np.maximum(b_m**2 - 4 * (dx * x0_m) ** 2, 0)))
        x_m, y_m = x0_m + dx * z_m, y0_m + dy * z_m
        across, along, u, v = state.mirror.facet_at(x_m, y_m)
        on_mirror = (abs(u) <= 1) & (abs(v) <= 1)
        if state.missing_facet:
            on_mirror &= (across != state.missing_facet[0]) | (along != state.missing_facet[1])
        hit = np.flatnonzero(on_mirror)
        x_m, y_m, z_m = x_m[hit], y_m[hit], z_m[hit]

        normal_rad = np.arctan(-2 * x_m / four_f_m) + state.mirror.slope_rad(x_m, y_m)
        leaving_rad = 2 * normal_rad - np.arctan(dx[hit])
        out_x, out_z, out_y = np.sin(leaving_rad), np.cos(leaving_rad), -dy[hit] / secant[hit]
        reflected = self._surroundings(frame.axes.T.astype(np.float32) @ np.stack([out_x, out_y, out_z]))
        tube_x_m = state.absorber_dx_mm / 1e3
        tube_z_m = collector.focal_length_m + state.absorber_dz_mm / 1e3
        to_x_m, to_z_m = tube_x_m - x_m, tube_z_m - z_m
        miss_m = (to_x_m * out_z - to_z_m * out_x) * np.sign(-x_m)  # positive above the tube's centre
        self._paint_receiver(reflected, miss_m, y_m + out_y * (to_x_m * out_x + to_z_m * out_z), np.inf)
        colours[hit] = 0.94 * reflected

        miss_m = (x0_m + dx * tube_z_m - tube_x_m) / secant
        self._paint_receiver(colours, miss_m, y0_m + dy * tube_z_m, collector.module_pitch_m / 2)
        return colours

    def _paint_receiver(self, colours: Array, miss_m: Array, y_m: Array, half_length_m: float) -> None:
        """Lay the glass, the tube and the shields over the rays that pass the tube's centre by `miss_m`."""
        collector, light = self._scene.site.collector, self._scene.light
        glass_m, tube_m = collector.envelope_diameter_m / 2, collector.absorber_diameter_m / 2
        near = np.flatnonzero((abs(miss_m) < 1.15 * glass_m) & (abs(y_m) < half_length_m))
        miss_m, seen = miss_m[near], colours[near]
        seen *= np.select([abs(miss_m) > glass_m, abs(miss_m) > 0.95 * glass_m], [1, 0.75], 0.9)[:, None]
        on_tube = abs(miss_m) < tube_m
        glint = light.glint * np.exp(-(((miss_m[on_tube] / tube_m - 0.88) / 0.07) ** 2))
        seen[on_tube] = np.add.outer(glint, light.tube)
        receiver_m = collector.module_pitch_m / collector.receivers_per_module
        past_shield_m = (y_m[near] + collector.module_pitch_m / 2 + _SHIELD_HALF_LENGTH_M) % receiver_m
        seen[past_shield_m < 2 * _SHIELD_HALF_LENGTH_M] = _STEEL
        colours[near] = seen

    def _surroundings(self, directions: Array) -> Array:
        """Sky with haze and cloud; just below the horizon, the shaded back of the next row; then ground."""
        light = self._scene.light
        east, north, up = directions
        cloud = np.sin(9 * east + 3 * np.sin(7 * north)) * np.sin(14 * up + 5 * north)
        haze = np.minimum(np.square(np.square(1 - np.maximum(up, 0))) + 0.35 * np.maximum(cloud, 0), 1)
        shades = np.linspace(light.zenith, light.horizon, 254)
        palette = np.vstack([shades, np.multiply(light.ground, light.shade), light.ground]).astype(np.float32)
        return palette.take(np.where(up < 0, 254 + (up < -0.2), (haze * 253).astype(np.intp)), axis=0)

    def _develop(self, image: Array, random: np.random.Generator) -> bytes:
        """The lens, the sensor and the JPEG encoder."""
        levels = cv2.pow(cv2.GaussianBlur(image * self._vignetting, (3, 3), 0.55), 1 / _GAMMA)
        down, right = random.integers(64, size=2)
        noise = self._noise[down : down + image.shape[0], right : right + image.shape[1]]
        pixels = cv2.addWeighted(levels, 255, noise, 1, 0, dtype=cv2.CV_8U)
        return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 90])[1].tobytes()
