"""Run a whole image, from reset, on QEMU's model of the MPS2 AN500 board."""

from __future__ import annotations

import shutil
import subprocess

from faultfit.firmware_sim.target.image import Image
from faultfit.model.errors import InputError

QEMU = "qemu-system-arm"
# With this clock, an instruction takes 128 ns, or 3.2 ticks of the board's 25 MHz timers.
_CLOCK = "shift=7,align=off,sleep=off"
TICKS_PER_INSTRUCTION = 3.2


def run(image: Image, timeout_s: float = 120.0) -> tuple[int, str]:
    """Return what the image's `main` returned, and what it gave to `board_print`."""
    if shutil.which(QEMU) is None:
        raise InputError(f"{QEMU} is not on the PATH. On Debian, install the package of that name")
    done = subprocess.run(
        [
            *(QEMU, "-M", "mps2-an500", "-nodefaults", "-display", "none", "-icount", _CLOCK),
            *("-chardev", "stdio,id=out"),
            *("-semihosting-config", "enable=on,target=native,chardev=out"),
            *("-kernel", str(image.path)),
        ],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout_s,
        check=False,
    )
    return done.returncode, done.stdout
