"""How `tune` descends within a fixed total."""
