"""Machine data, and the AC power-flow case that they sit in.
Each case format lists its elements as a `ListedCase`; the rest is the same for all."""
