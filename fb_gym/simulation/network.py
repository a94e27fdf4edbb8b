"""The K-user MISO interference channel, with beams formed from the CSI that was fed back.

Receiver m's link k comes from transmitter ``(m + 1 + k) mod K``, at ``distances[k]``. Its own
transmitter is at distance 1. Every transmitter has unit power and the noise has power 1/SNR.
"""

from dataclasses import replace

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.channel.stages import Stage
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import MAX_BITS, Scenario
from fb_gym.simulation.beams import zero_forcing
from fb_gym.simulation.links import Links
from fb_gym.simulation.medium import Medium

BEAMS = ("random", "steered")


def check_users(users: object, antennas: int) -> int:
    count = checks.integer("users", users, 2)
    if count > antennas:
        allowed = f"at most antennas={antennas}, for zero-forcing to null all the other users"
        checks.refuse("users", users, allowed)
    return count


def with_users(scenario: Scenario, users: int) -> Scenario:
    """``scenario`` with one link for each other user. A single distance stands for all of them."""
    links = check_users(users, scenario.antennas) - 1
    fading_of(scenario).check_modelled("the network")
    if scenario.subbands > 1:
        allowed = "1 for the network, which forms its beams on one subband"
        checks.refuse("subbands", scenario.subbands, allowed)
    if scenario.links not in (1, links):
        checks.refuse("distances", scenario.distances, f"{links} long for users={users}")
    return replace(scenario, distances=scenario.distances * (links // scenario.links))


def check_snr(snr_db: object) -> float:
    return checks.real("snr_db", snr_db, -100, 200)


def sinr(signal: np.ndarray, interference: np.ndarray, snr_db: np.ndarray | float) -> np.ndarray:
    return np.asarray(signal / (interference + 10 ** (-snr_db / 10)))


class Network(Medium):
    """Receivers in networks of K, with the transmitters' beams and the users' own channels."""

    def __init__(
        self,
        scenario: Scenario,
        batch: int,
        beam: str = "random",
        direct_bits: int | None = None,
        collisions: bool = False,
        report: Stage | None = None,
    ) -> None:
        steered = checks.choice("beam", beam, BEAMS) == "steered"
        if direct_bits is not None and not steered:
            checks.refuse("direct_bits", direct_bits, "None unless beam is 'steered'")
        checks.fits_in_memory(
            f"{batch:,} receivers", 128 * batch * scenario.links * scenario.antennas
        )
        super().__init__(scenario, batch, checks.flag("collisions", collisions), report)
        # The user's own channel is known exactly, or fed back in every slot over the same link.
        own = Scenario(antennas=scenario.antennas, fading=scenario.fading, doppler=scenario.doppler)
        if quantizer_of(scenario).any_size:
            own = replace(own, quantizer=scenario.quantizer)
        faults = {name: getattr(scenario, name) for name in ("loss", "delay", "pilot_snr_db")}
        self._direct = Links(own if direct_bits is None else replace(own, **faults), batch)
        if direct_bits is not None:
            self._direct.bits[...] = checks.integer("direct_bits", direct_bits, 1, MAX_BITS)
        # Block fading is a fresh isotropic vector in every slot.
        self._random = None if steered else Links(replace(own, fading="block"), batch)
        self._quantized = direct_bits is not None
        self._weights = scenario.weights
        users = scenario.links + 1
        receiver, link = np.arange(batch)[:, None], np.arange(scenario.links)
        first = receiver - receiver % users
        self._interferers = first + (receiver + 1 + link) % users
        self._victims = first + (receiver - 1 - link) % users, link

    def seed(self, keys: np.ndarray, receivers: np.ndarray | slice = slice(None)) -> None:
        super().seed(keys, receivers)
        source = np.random.default_rng(keys[0])
        for links in filter(None, (self._direct, self._random)):
            links.seed(draws.keys(source, len(keys)), receivers)

    def reset(
        self,
        receivers: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        streams: np.ndarray | None = None,
    ) -> np.ndarray:
        for links in filter(None, (self._direct, self._random)):
            links.reset(receivers)
        return super().reset(receivers, slots, streams)

    def step(self) -> None:
        self._played, self._own = self.h.copy(), self._direct.h[:, 0].copy()
        super().step()
        self._direct.step()
        if self._random is not None:
            self._random.step()

    def readings(self) -> dict[str, np.ndarray]:
        signal, interference = self.powers()
        return {"signal": signal[:, None], "interference": interference[:, None]}

    def powers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver's signal and summed interference power in the slot just played."""
        if self._random is not None:
            aims = self._random.h[:, 0]
        else:
            aims = self._direct.held[:, 0] if self._quantized else self._own
        beams = zero_forcing(self.held[self._victims], aims)
        interference = _power(beams[self._interferers], self._played) @ self._weights
        return _power(beams, self._own), interference


def _power(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """``|xᴴy|²`` over the last axis."""
    inner = np.einsum("...i,...i->...", x.conj(), y)
    return np.asarray(inner.real**2 + inner.imag**2)
