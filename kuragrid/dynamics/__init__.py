"""The physics, once, as pure JAX functions of one state. They follow the caller's JAX precision.
Nothing here knows of batches."""

from .measures import energy as energy
from .measures import locked_frequency as locked_frequency
from .measures import mean_square_frequency as mean_square_frequency
from .measures import order_parameter as order_parameter
from .neighbours import neighbour_sum as neighbour_sum
from .sine import cosine as cosine
from .sine import sine as sine
from .swing import acceleration as acceleration
from .swing import line_angles as line_angles
from .swing import line_flows as line_flows
from .swing import power_mismatch as power_mismatch
from .swing import rates as rates
from .swing import vector_field as vector_field
