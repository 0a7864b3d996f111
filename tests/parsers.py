"""Every parser of ours that takes text, and long texts to give them: a start, one piece over and over, and an end."""

import contextlib
import io

from hypothesis import strategies as st

from api.rest.bodies import parse_body
from api.setup.config import typed
from emulator import FadelineError, Model
from emulator.base.documents import MAX_DOCUMENT_BYTES
from emulator.control.scenario import Scenario
from emulator.models.files import model_fields
from emulator.models.model import check_name
from hw.ad936x.connection import check_uri
from hw.files.encoding import Encoding
from hw.files.names import rate_and_carrier
from hw.files.sigmf_metadata import read_metadata
from hw.zmq_peers.end import parse_spec

LIMIT = MAX_DOCUMENT_BYTES
PARSERS = {
    "scenario": lambda text: Scenario.parse(parse_body(text.encode(), False)),
    "model": lambda text: Model.parse(model_fields(parse_body(text.encode(), True), "")),
    "words": lambda text: (typed({"snr_db": text, "allowed_hosts": text}), check_name(text)),
    "uri": lambda text: check_uri("ip:" + text),
    "format": Encoding.named,
    "name": rate_and_carrier,
    "sigmf": lambda text: read_metadata("", io.BytesIO(text.encode())),
    "zmq": lambda text: parse_spec("zmq:" + text, ["pull"]),
}
_STARTS = [
    *("", "{", "[", '{"steps": [', '{"seed": ', "steps = [", "[[steps]]\n", "[[taps]]\na", "taps = ", "Delay (ns)"),
    *(f"Delay (ns){part}Power (dB){end}" for part in (",", "\t", "  ", " ") for end in ("", "\n", f"\n0{part}", "\n0")),
    "delay_ns,power_db,spectrum\n0,0,",
    *("delays = [", "delays = [0];\ngains = ", "Delay (ns) & Power (dB) \\\\\n", "\\begin{tabular}"),
]
_BITS = [
    *"\n \t\r,;|.-+=[](){}\"'`#%&\\_/:*10aeµ°",
    *("\xa0", "000", "ns", "dB", "delay ", "power", "tap ", "taps", "steps", "```", "0,0\n", "a.", "tcp://", "\\\\"),
]
SHAPES = st.tuples(
    st.sampled_from(_STARTS),
    st.lists(st.sampled_from(_BITS), min_size=1, max_size=3).map("".join),
    st.sampled_from(["", "x", "!", "\n0,0\n", "{}", " = 1", ",,"]),
)
KNOWN = [
    ("", "\n", "{}"),
    ("", " ", "x"),
    ("Delay (ns),Power (dB)\n0,", "1", ",,"),
    ("Delay (ns)\tPower (dB)\n0\t", "1", ".,"),
    ("Delay (ns),Power (dB)", ",", "\n0,0\n"),
    ("[[taps]]\na", ".a", " = 1"),
]
"""Shapes that are easy to get wrong."""


def text_of(shape, size):
    start, piece, end = shape
    return start + piece * ((size - len(start + end)) // len(piece.encode())) + end


def parse(name, text):
    """It may refuse the text, in words."""
    with contextlib.suppress(FadelineError):
        PARSERS[name](text)
