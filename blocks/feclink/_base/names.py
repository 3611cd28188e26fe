"""The one table of built-in parts: each name, and where its class is.

Nothing is imported until a name is used, so that `--help` can list them at once.
"""

import importlib
from typing import Any

Table = tuple[tuple[str, str], ...]

# A name may stand once for each family of codes. The first class that serves the code is taken.
DECODERS: Table = (
    ("ibdd-cr", "fec._decoders.ibdd:IbddCr"),
    ("ibdd-cr-dithered", "fec._decoders.ibdd:DitheredIbddCr"),
    ("ibdd-sr", "fec._decoders.ibdd:IbddSr"),
    ("ibdd", "fec._decoders.ibdd:Ibdd"),
    ("ideal-ibdd", "fec._decoders.ideal:IdealIbdd"),
    ("anchor", "fec._decoders.anchor:AnchorDecoding"),
    ("ibdd-cr-extrinsic", "fec._decoders.extrinsic:ExtrinsicIbddCr"),
    ("chase", "fec._decoders.chase:ProductChase"),
    ("bdd", "fec._decoders.bdd:BoundedDistanceDecoding"),
    ("bdd", "fec._decoders.reed_solomon:ReedSolomonBdd"),
    ("ibdd-cr", "fec._decoders.window:WindowIbddCr"),
    ("ibdd-cr-dithered", "fec._decoders.window:WindowDitheredIbddCr"),
    ("ibdd-sr", "fec._decoders.window:WindowIbddSr"),
    ("ibdd", "fec._decoders.window:WindowIbdd"),
    ("ideal-ibdd", "fec._decoders.window:WindowIdealIbdd"),
    ("anchor", "fec._decoders.anchor:WindowAnchorDecoding"),
    ("chase", "fec._decoders.chase:WindowChase"),
    ("ibdd-wc", "fec._decoders.confidence:ProductWc"),
    ("ibdd-wc", "fec._decoders.confidence_window:WindowWc"),
    ("ibdd-cr", "fec._decoders.oblong:OblongIbddCr"),
    ("ibdd-cr-dithered", "fec._decoders.oblong:OblongDitheredIbddCr"),
    ("ibdd-sr", "fec._decoders.oblong:OblongIbddSr"),
    ("ibdd", "fec._decoders.oblong:OblongIbdd"),
    ("chase", "fec._decoders.short:ShortChase"),
    ("bdd", "fec._decoders.short:ShortBdd"),
    ("chase", "fec._decoders.serial:ConcatenatedChase"),
    ("bdd", "fec._decoders.serial:ConcatenatedBdd"),
    ("serial", "fec._decoders.serial:SerialDecoding"),
    ("min-sum", "fec._ldpc.decoders:MinSum"),
    ("sum-product", "fec._ldpc.decoders:SumProduct"),
)
# The class is called with the numbers after the colon. Numbers alone mean a product code.
CODES: Table = (
    ("N,K", "fec._codes.product:product_of_bch"),
    ("N,KxN,K", "fec._codes.oblong:product_of_two"),
    ("bch:N,K", "fec._codes.bch:BchCode"),
    ("ldpc:FILE", "fec._ldpc.code:from_file"),
    ("dvbs2:N,K", "fec._ldpc.code:dvbs2"),
    ("staircase:N,K", "fec._codes.standards:staircase"),
    ("g709.2", "fec._codes.standards:g709"),
    ("ofec", "fec._codes.standards:ofec"),
    ("rs:N,K", "fec._codes.reed_solomon:ReedSolomonCode"),
    ("kp4", "fec._codes.reed_solomon:Kp4"),
    ("kr4", "fec._codes.reed_solomon:Kr4"),
    ("OUTER+INNER", "fec._codes.concatenated:concatenation"),
    ("802.3dj", "fec._codes.concatenated:ethernet_dj"),
    ("cfec", "fec._codes.concatenated:cfec"),
    ("dj-inner", "fec._codes.inner:dj_inner"),
    ("zr-inner", "fec._codes.inner:zr_inner"),
    ("lr1-inner", "fec._codes.inner:lr1_inner"),
)
INTERLEAVERS: Table = (
    ("none", "modem._interleavings:NoInterleaving"),
    ("random", "modem._interleavings:RandomInterleaving"),
    ("block", "modem._interleavings:BlockInterleaving"),
    ("convolutional", "modem._interleavings:ConvolutionalInterleaving"),
    ("ofec", "fec._codes.ofec_line:OfecInterleaving"),
)
CHANNELS: Table = (
    ("rayleigh", "channels._fading:RayleighFading"),
    ("dfe", "channels._dfe:DecisionFeedback"),
    ("gilbert-elliott", "channels._gilbert_elliott:GilbertElliott"),
)
# The function is called with the bits per symbol, which the number in the name gives.
MODULATIONS: Table = (
    ("bpsk", "modem._shapes:bpsk"),
    ("qpsk", "modem._shapes:square_qam"),
    ("16qam", "modem._shapes:square_qam"),
    ("64qam", "modem._shapes:square_qam"),
    ("256qam", "modem._shapes:square_qam"),
    ("pam4", "modem._shapes:pam"),
    ("pam8", "modem._shapes:pam"),
    ("8psk", "modem._shapes:psk"),
    ("32qam", "modem._shapes:cross_qam"),
    ("128qam", "modem._shapes:cross_qam"),
)


def names_in(table: Table) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _ in table))


def file_in(spec: str) -> tuple[str, str] | None:
    """If a code's name brings a file: its form, and the file.

    >>> file_in("ldpc:H.alist")
    ('ldpc:FILE', 'H.alist')
    """
    kind, _, file = spec.partition(":")
    form = f"{kind.strip().lower()}:FILE"
    return (form, file.strip()) if form in names_in(CODES) else None


def built_in(table: Table, name: str) -> list[Any]:
    """Import what the table lists under `name`."""
    found = []
    for listed, place in table:
        if listed == name:
            module, _, attribute = place.partition(":")
            found.append(getattr(importlib.import_module(f"feclink.{module}"), attribute))
    return found
