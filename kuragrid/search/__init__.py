"""Host loops that propose changes, score them and keep the best."""
