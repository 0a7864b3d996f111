"""Recognises text and file headers by their first bytes, so that they are never read as raw samples.

Each rule needs much more than a few printable bytes, because raw samples can start with any bytes.
"""

import codecs
import re
import zlib

HEAD_BYTES = 2**14
_RENAME = "give it that extension"
_CONVERT = "save the samples alone, or as SigMF"
_HEADERS = (
    (rb"(RIFF|RIFX|RF64|BW64).{4}WAVE", "a .wav header", _RENAME),
    (rb"\x93NUMPY", "a .npy header", _RENAME),
    (rb"MATLAB [57]\.", "a .mat header", _RENAME),
    (rb"\{TYPE: ?(SMU-|WV)|\s*\{[A-Z ]{4,30}:[ -~]{0,999}\}\s*\{[A-Z]{4}", "an R&S .wv header", _RENAME),
    (rb".{257}ustar(\x0000|  \0)", "a tar header", "name it .iq.tar or .sigmf if it is one, or else unpack it"),
    (
        rb"[\x07\x09]\x07\x02\0.{0,150}rx_rate",
        "the header of GNU Radio's File Meta Sink",
        "copy it with a File Meta Source and a plain File Sink, or record with a detached header",
    ),
    (
        rb"PK\x03\x04.\0.[\0\x08][\0\x08\x0c\x0e]\0|\xfd7zXZ\0|BZh\d1AY&SY|7z\xbc\xaf'\x1c|\(\xb5/\xfd",
        "the header of a compressed file",
        "unpack it",
    ),
    (rb"(\xd4\xc3|M<)\xb2\xa1\x02\0\x04\0|\n\r\r\n.{4}M<\+\x1a", "a pcap header", _CONVERT),
    (rb"[ -~]{0,999}[A-Za-z]{4} ?[=:] ?\d[ -~]{8,999}\0{8}", "a header of text", _CONVERT),
    (rb"\x89HDF\r\n\x1a\n", "an HDF5 header", _CONVERT),
    (rb"BLUE(EEEI|IEEE)", "a Midas BLUE header", _CONVERT),
    (rb"TDSm.\0\0\0[\x68\x69]\x12", "an NI TDMS header", _CONVERT),
    (rb"(\xef\xbb\xbf)?<(\?xml |DataFile )", "an XML header", _CONVERT),
    (rb'\{\s{0,99}"[\w:]{4,99}" ?: ?[-{\["\d]', "a JSON header", _CONVERT),
)
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x19\x1b-\x1f\x7f]|\x1a(?!$)")
_SETTING = re.compile(r"[A-Za-z]{2}[ \t]?[ \t=:,;][ \t]?\d")
_ROWS = re.compile(r"\n(?:-?[\d.]++[,;\t ]++-?[\d.]++[,;\t \r]*+\n){16}")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_LIST_OF_NUMBERS = re.compile(rf"[\s\[]*+(?:\(?{_NUMBER}(?:(?=[-+]){_NUMBER}[ij])?[,;\s)]++){{8,}}+.{{0,60}}")


def header_in(head: bytes) -> tuple[str, str] | None:
    """Return the name of the header that `head` starts with, and what the user can do about it."""
    for mark, words, remedy in _HEADERS:
        if re.match(mark, head, re.DOTALL):
            return words, remedy
    if head[20:24] in (b"\x10\0\0\0", b"\x18\0\0\0") and head[28:32] == zlib.crc32(head[:28]).to_bytes(4, "little"):
        return "a .sdriq header", _RENAME
    if _is_gzip(head):
        return "the header of a compressed file", "unpack it"
    if is_text(head):
        return None
    text = head.decode("latin-1")
    start = _CONTROL.split(text, maxsplit=1)[0]
    lines = start[: start.rfind("\n") + 1]
    if (_is_text(lines) and _SETTING.search(lines)) or _ROWS.search(text):
        return "both lines of text and binary data", _CONVERT
    return None


def text_encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def is_text(head: bytes) -> bool:
    text = head.decode(text_encoding(head), "replace")
    return not _CONTROL.search(text) and _is_text(text)


def _is_text(text: str) -> bool:
    """8-bit samples with a DC offset can be printable, but they do not also form lines or a list of numbers."""
    variety = len(set(text))
    if len(text.encode("ascii", "ignore")) < 0.8 * len(text):
        return False
    if "\n" not in text and "\r" not in text:
        return variety >= 3 and bool(_LIST_OF_NUMBERS.fullmatch(text)) and (variety >= 10 or "0.0" in text)
    if any(set(text[lane::2]) in ({"\n"}, {"\r"}) for lane in (0, 1)):  # a constant I or Q of 10 or 13
        return text.startswith("0\n0\n") or (variety >= 3 and "".join(text.split()).isdigit())
    is_numeric = len(re.findall(r"[-+.,;\s\d]", text)) > len(text) / 2 and re.search(r"\d", text)
    return variety >= (3 if is_numeric else 12)


def _is_gzip(head: bytes) -> bool:
    try:
        return head.startswith(b"\x1f\x8b\x08") and len(zlib.decompressobj(31).decompress(head, HEAD_BYTES)) > 256
    except zlib.error:
        return False
