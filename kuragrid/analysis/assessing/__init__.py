"""The parts of `assess`: the conditions it tests under, the machines it assumes, what it samples,
and its result in numbers and in words."""
