"""What the formats' editors and AC checks share: what they are asked, what they answer, and safe ways to write."""
