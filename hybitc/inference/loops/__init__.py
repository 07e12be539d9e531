"""Loops of random length: deeper and deeper unrollings, and the error of what they leave out."""
