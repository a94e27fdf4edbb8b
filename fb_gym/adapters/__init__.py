"""Turning every form of agent into an ``Actor``, and checking what passes between it and an env."""
