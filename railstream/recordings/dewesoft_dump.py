"""Run as a script: copies a Dewesoft file's plain channels into an .npz. Its library crashes on a damaged file."""

import sys
from typing import Any

if __name__ == "__main__":
    import dwdatareader as dw
    import numpy as np

    arrays: dict[str, Any] = {}
    heads: list[tuple[str, str]] = []
    with dw.DWFile(sys.argv[1]) as file:
        for name in file:
            channel = file[name]
            if type(channel) is dw.DWChannel and channel.array_size == 1 and channel.number_of_samples > 1:
                arrays[f"seconds {len(heads)}"], arrays[f"values {len(heads)}"] = channel.scaled()
                heads.append((name, channel.unit))
        origin = file.info.start_measure_time.isoformat()
    np.savez(sys.argv[2], heads=np.array(heads, str), origin=np.array(origin), **arrays)
