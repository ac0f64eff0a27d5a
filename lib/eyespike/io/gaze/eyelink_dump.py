"""A script, run in a process of its own: turns gaze.edf in the working folder into gaze.npz."""

import ctypes
import sys
from array import array

import numpy as np

# Item types and flags of SR Research's edf_data.h.
_NONE, _END_SACCADE, _MESSAGE, _INPUT, _RECORDING, _SAMPLE = 0, 6, 24, 28, 30, 200
_HALF_MILLISECOND = 0x0002


def main() -> None:
    """Walk the file's items, keeping the tracker's own time stamps."""
    # eyelinkio's public reader replaces them by a count of samples, so only its bindings serve.
    from eyelinkio.edf import _edf2py as api

    error = ctypes.c_int(0)
    file = api.edf_open_file(b"gaze.edf", 2, 1, 1, ctypes.byref(error))
    if not file or error.value:
        sys.exit("it is damaged or cut short")
    samples, inputs, saccades, resolutions, times, messages = array("d"), [], [], [], [], []
    left = right = False
    while (kind := api.edf_get_next_data(file)) != _NONE:
        item = api.edf_get_float_data(file).contents
        event = item.fe
        if kind == _SAMPLE:
            sample = item.fs
            samples.extend((sample.time + 0.5 * bool(sample.flags & _HALF_MILLISECOND), 0, 0))
            samples.extend((sample.gx[0], sample.gy[0]) if left else (np.nan, np.nan))
            samples.extend((sample.gx[1], sample.gy[1]) if right else (np.nan, np.nan))
            if len(samples) % 700 == 7:
                resolutions.append((sample.rx, sample.ry))
        elif kind == _RECORDING and item.rec.state:
            left, right = bool(item.rec.eye & 1), bool(item.rec.eye & 2)
        elif kind == _INPUT:
            inputs.append((event.sttime, event.input))
        elif kind == _END_SACCADE:
            ends = (event.gstx, event.gsty, event.genx, event.geny)
            saccades.append((event.eye, event.sttime, event.entime, *ends, np.nan))
        elif kind == _MESSAGE and event.message:
            text = event.message.contents
            times.append(event.sttime)
            messages.append(ctypes.string_at(ctypes.addressof(text) + 2, max(text.len, 0)).rstrip(b"\0"))
    api.edf_close_file(file)
    np.savez(
        "gaze.npz",
        samples=np.array(samples).reshape(-1, 7),
        inputs=np.array(inputs, dtype=float),
        saccades=np.array(saccades, dtype=float),
        resolutions=np.array(resolutions, dtype=float),
        message_times=np.array(times, dtype=float),
        messages=np.array(messages, dtype="S300"),
    )


if __name__ == "__main__":
    main()
