"""The process that holds libgphoto2, which can hang, keep the GIL and crash.

It takes a photo for each line on stdin, and ends at the first error or when its parent does.
"""

import os
import struct
import sys
import time
from typing import Any, BinaryIO

HEADER = struct.Struct("<cI")  # the kind of a reply, and its length
READY, TRIGGERED, IMAGE, FAILED = b"R", b"T", b"I", b"F"
_SECOND_FILE_S = 3.0


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the library may print
    import gphoto2 as gp  # here, so that the parent can share the constants above and not load it

    hints = {
        gp.GP_ERROR_MODEL_NOT_FOUND: "none was found; check its cable and its power",
        gp.GP_ERROR_IO_USB_CLAIM: "another program holds it; stop the desktop's gvfs-gphoto2-volume-monitor",
    }
    try:
        camera = gp.Camera()
        camera.init()
        _reply(replies, READY)
        for _ in sys.stdin:
            _new_files(gp, camera)  # one that is left unannounced makes the next trigger fail
            _reply(replies, TRIGGERED, repr(time.monotonic()).encode())
            _capture(gp, camera, replies)
        camera.exit()
    except gp.GPhoto2Error as error:
        _reply(replies, FAILED, hints.get(error.code, str(error)).encode())
    except ValueError as error:
        _reply(replies, FAILED, str(error).encode())


def _capture(gp: Any, camera: Any, replies: BinaryIO) -> None:
    paths = [camera.capture(gp.GP_CAPTURE_IMAGE)]
    deadline_s = time.monotonic() + _SECOND_FILE_S
    while not (jpegs := [path for path in paths if path.name.lower().endswith((".jpg", ".jpeg"))]):
        if time.monotonic() > deadline_s:
            raise ValueError(f"it gave {paths[0].name} and no JPEG; set its image format to JPEG")
        paths += _new_files(gp, camera)
    file = camera.file_get(jpegs[0].folder, jpegs[0].name, gp.GP_FILE_TYPE_NORMAL)  # it owns the bytes
    _reply(replies, IMAGE, bytes(file.get_data_and_size()))
    for path in paths:
        if path.name.startswith("capt"):  # in the camera's RAM, which would fill; the card keeps its files
            camera.file_delete(path.folder, path.name)


def _new_files(gp: Any, camera: Any) -> list[Any]:
    paths = []
    while (event := camera.wait_for_event(1))[0] != gp.GP_EVENT_TIMEOUT:
        if event[0] == gp.GP_EVENT_FILE_ADDED:
            paths.append(event[1])
    return paths


def _reply(replies: BinaryIO, kind: bytes, body: bytes = b"") -> None:
    replies.write(HEADER.pack(kind, len(body)) + body)
    replies.flush()


if __name__ == "__main__":
    main()
