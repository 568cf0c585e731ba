"""Drawing scenes as pixels, with Pillow. It needs no display, and a frame takes a few milliseconds."""
