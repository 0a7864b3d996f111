"""Builds the files that instruments save, from their formats' descriptions."""

import io
import tarfile
from pathlib import Path


def wv(data, tags="{CLOCK: 2000000}", kind="SMU-WV", tag="WAVEFORM"):
    head = f"{{TYPE: {kind},0}}{{COMMENT:a: b}}{tags}{{CONTROL LIST WIDTH4-4:#}}{{}}}}{{EMPTYTAG-4:#   }}"
    return f"{head}{{{tag}-{len(data) + 1}:#".encode() + data + b"}"


def iq_tar_xml(prolog="", **fields):
    fields = {"Clock": 2e6, "Format": "complex", "DataType": "float32", "DataFilename": "x.bin"} | fields
    body = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    return f'<?xml version="1.0"?>{prolog}<RS_IQ_TAR_FileFormat>{body}</RS_IQ_TAR_FileFormat>'.encode()


def write_iq_tar(name, data, **fields):
    with tarfile.open(Path(name), "w") as tar:
        for member, content in (("x.bin", bytes(data)), ("x.xml", iq_tar_xml(**fields)), ("view.xslt", b"<a/>")):
            info = tarfile.TarInfo(member)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
