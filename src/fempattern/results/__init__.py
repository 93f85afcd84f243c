"""Frames, diagnostics and summaries, written and read back."""
