"""Makes quaternions, through tf_transformations or else the next library that loads."""

from contextlib import suppress
from typing import Any


def _conversion() -> Any:
    """Return tf_transformations' quaternion_from_euler, or its like."""
    # The first wraps the second, which before 0.4.2 raises AttributeError beside numpy 2.
    with suppress(ImportError, AttributeError):
        import tf_transformations

        return tf_transformations.quaternion_from_euler
    with suppress(ImportError, AttributeError):
        from transforms3d.euler import euler2quat

        return lambda *angles: euler2quat(*angles)[[1, 2, 3, 0]]
    from scipy.spatial.transform import Rotation  # several times slower

    return lambda *angles: Rotation.from_euler('xyz', angles).as_quat()


quaternion_from_euler = _conversion()


def set_yaw(quaternion: Any, yaw: float) -> None:
    """Make a Quaternion the rotation by `yaw` about the vertical."""
    xyzw = quaternion_from_euler(0.0, 0.0, yaw)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, xyzw)
