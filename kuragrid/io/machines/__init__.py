"""Machine data from the user's tables, and how they are matched to a case's generators and sized."""
