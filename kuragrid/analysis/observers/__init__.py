"""What the analyses ask of the stepping loop: what to record, when to stop, and how long a step may be.
Nothing here steps, or knows of devices."""
