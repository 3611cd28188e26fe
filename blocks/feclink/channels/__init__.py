"""What happens to the symbols on their way."""

from feclink.channels._awgn import AwgnChannel
from feclink.channels._dfe import DecisionFeedback
from feclink.channels._echoes import Echoes
from feclink.channels._fading import RayleighFading
from feclink.channels._gilbert_elliott import GilbertElliott
from feclink.channels._impairments import Impairments
from feclink.channels._noise import awgn, gaussian
from feclink.channels._order import around_noise as around_noise, gives_samples as gives_samples
from feclink.channels._zmq_channel import ZmqChannel

__all__ = [
    "AwgnChannel",
    "DecisionFeedback",
    "Echoes",
    "GilbertElliott",
    "Impairments",
    "RayleighFading",
    "ZmqChannel",
    "awgn",
    "gaussian",
]
