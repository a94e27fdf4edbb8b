"""The physics: fading, quantizers, the link kernel and zero-forcing beams. No Gymnasium here."""
