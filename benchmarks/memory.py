"""Peak memory of `fadeline apply` on 200 MB and on 2 GB of input, in each kind of file."""

import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import Targets
from emulator.verify.speed import noise_block
from hw.files.formats import files_of, open_writer
from hw.files.streams import Description
from tests.harness import FADELINE


def peak_mb(folder: Path, extension: str, megabytes: int) -> int:
    names, block = [str(folder / f"{stem}{extension}") for stem in ("in", "out")], noise_block(125_000)
    with open_writer(names[0], Description(20e6)) as writer:
        for _ in range(megabytes):
            writer.write(block)
        writer.finish()
    process = subprocess.Popen([FADELINE, "apply", *names, "--model", "E", "--snr", "20"])
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    for file in (*files_of(names[0]), *files_of(names[1])):
        file.unlink()
    return round(usage.ru_maxrss / 1e3)


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        for extension in (".cf32", ".sigmf-meta", ".sigmf", ".wav", ".npy"):
            small, large = (peak_mb(Path(folder), extension, megabytes) for megabytes in (200, 2000))
            targets.judge(f"{extension}: the same within 5%", f"{small} MB and {large} MB", large < 1.05 * small)
    targets.finish()


if __name__ == "__main__":
    main()
