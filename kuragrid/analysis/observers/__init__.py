"""What the loop records for each analysis. An observer runs on the device, and its integration plan on the host."""
