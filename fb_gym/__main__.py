"""``python -m fb_gym`` is the ``fb-gym`` command."""

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
