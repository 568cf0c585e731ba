"""Files, progress bars, text, charts and linear programs. Nothing here knows about reinforcement learning."""
