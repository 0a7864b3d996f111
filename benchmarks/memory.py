"""Peak memory of `fadeline apply` on 200 MB of input and on ten times as much, in each kind of file.

An argument gives another size in MB. Text is slow to read, so its files are a tenth of the size.
"""

import io
import os
import struct
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Targets
from emulator.verify.speed import noise_block
from hw.files.formats import files_of, open_writer
from hw.files.streams import Description
from tests.harness import FADELINE
from tests.instrument_files import iq_tar_xml

WRITTEN, READ_ONLY = (".cf32", ".sigmf-meta", ".sigmf", ".wav", ".npy"), (".txt", ".mat", ".iq.tar", ".wv")


def write_input(name: str, extension: str, megabytes: int) -> None:
    block = noise_block(125_000)
    if extension in WRITTEN:
        with open_writer(name, Description(20e6)) as writer:
            for _ in range(megabytes):
                writer.write(block)
            writer.finish()
        return
    pairs, size = np.rint(block.view(np.float32) * 8192).astype("<i2"), megabytes * 10**6
    with open(name, "wb") as file:
        if extension == ".txt":
            np.savetxt(lines := io.BytesIO(), pairs.reshape(-1, 2)[:10_000], "%d", "\t")
            file.writelines([b"TEXT\n", *[lines.getvalue()] * megabytes])
        elif extension == ".wv":
            tags = f"{{TYPE:SMU-WV,0}}{{CLOCK:20e6}}{{WAVEFORM-{size + 1}:#".encode()
            file.writelines([tags, *[pairs.tobytes()] * (2 * megabytes), b"}"])
        elif extension == ".iq.tar":
            xml = iq_tar_xml(Samples=size // 8, Clock=20e6)
            for member, pieces in (("x.xml", [xml]), ("x.bin", [block.tobytes()] * megabytes)):
                info = tarfile.TarInfo(member)
                info.size = sum(map(len, pieces))
                file.writelines([info.tobuf(), *pieces, bytes(-info.size % tarfile.BLOCKSIZE)])
            file.write(bytes(2 * tarfile.BLOCKSIZE))
        else:  # two single-precision columns, I and Q
            file.write(b"MATLAB 5.0".ljust(124) + b"\0\1IM")
            for label, plane in ((b"I", block.real), (b"Q", block.imag)):
                file.write(struct.pack("<10I", 14, 48 + size // 2, 6, 8, 7, 0, 5, 8, size // 8, 1))
                file.writelines([struct.pack("<HH4sII", 1, 1, label, 7, size // 2), *[plane.tobytes()] * megabytes])


def peak_mb(folder: Path, extension: str, megabytes: int) -> int:
    names = [str(folder / f"in{extension}"), str(folder / f"out{extension if extension in WRITTEN else '.cf32'}")]
    write_input(names[0], extension, megabytes)
    process = subprocess.Popen([FADELINE, "apply", *names, "--model", "E", "--snr", "20"])
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    for file in (*files_of(names[0]), *files_of(names[1])):
        file.unlink()
    return round(usage.ru_maxrss / 1e3)


def main() -> None:
    targets, usual = Targets(), int(sys.argv[1]) if sys.argv[1:] else 200
    with tempfile.TemporaryDirectory() as folder:
        for extension in (*READ_ONLY, *WRITTEN):
            small, large = (peak_mb(Path(folder), extension, megabytes) for megabytes in (usual, 10 * usual))
            targets.judge(f"{extension}: the same within 5%", f"{small} MB and {large} MB", large < 1.05 * small)
    targets.finish()


if __name__ == "__main__":
    main()
