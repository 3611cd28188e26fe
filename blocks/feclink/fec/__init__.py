"""BCH and product codes, their decoders and their combining tables."""

from feclink.fec._bch import BchCode
from feclink.fec._blocks import ProductDecoder, ProductEncoder
from feclink.fec._decoder import DECODERS, Decoder
from feclink.fec._design import design_table
from feclink.fec._field import GaloisField
from feclink.fec._product import ProductCode
from feclink.fec._table import CombiningTable

__all__ = [
    "DECODERS",
    "BchCode",
    "CombiningTable",
    "Decoder",
    "GaloisField",
    "ProductCode",
    "ProductDecoder",
    "ProductEncoder",
    "design_table",
]
