"""K users whose beams are formed from the CSI that was fed back.

In the paper's **interference network**, each user has a transmitter of its own, at distance 1.
Receiver m's link k comes from transmitter ``(m + 1 + k) mod K``, at ``distances[k]``. On a
**downlink**, one transmitter serves them all, and each receiver has one link.

A user gets a stream for each of its antennas. Every transmitter has unit power, which its streams
share equally, and the noise at an antenna has the power 1/SNR.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fb_gym import checks, combinations
from fb_gym.airtime import Airtime, check_airtime
from fb_gym.channel import draws
from fb_gym.channel.stages import Stage
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, check_large_enough, most_bits
from fb_gym.simulation.beams import mmse, zero_forcing
from fb_gym.simulation.links import Links
from fb_gym.simulation.medium import Medium
from fb_gym.simulation.reception import Reception, receive

BEAMS = ("random", "steered", "mmse")


def check_users(users: object, antennas: int, receive_antennas: int = 1) -> int:
    """``users``, if the beams can keep all their streams apart."""
    count = checks.integer("users", users, 2)
    if count * receive_antennas > antennas:
        each = f" over receive_antennas={receive_antennas}" * (receive_antennas > 1)
        allowed = f"at most antennas={antennas}{each}, for the beams to keep all streams apart"
        checks.refuse("users", users, allowed)
    return count


def with_users(scenario: Scenario, users: int, downlink: bool = False) -> Scenario:
    """``scenario`` with the links of one receiver among ``users``.

    On a downlink that is one. Otherwise there is one for each other user, and a single distance
    stands for all of them.
    """
    others = check_users(users, scenario.antennas, scenario.receive_antennas) - 1
    combinations.check(combinations.Feature.NETWORK, scenario)
    links = 1 if checks.flag("downlink", downlink) else others
    if scenario.links not in (1, links):
        where = "on a downlink" if downlink else f"for users={users}"
        checks.refuse("distances", scenario.distances, f"{links} long {where}")
    return replace(scenario, distances=scenario.distances * (links // scenario.links))


def check_snr(snr_db: object) -> float:
    return checks.real("snr_db", snr_db, -100, 200)


def noise_powers(snrs_db: Sequence[float]) -> np.ndarray:
    return np.array([10 ** (-check_snr(snr) / 10) for snr in snrs_db])


class Network(Medium):
    """Receivers in networks of K, with the transmitters' beams and the users' own channels.

    ``scenario`` is as ``with_users`` gives it, and ``report`` as for ``Medium``. The other
    arguments are those of ``evaluate_throughput``. No decision depends on the SNR, so one batch
    has ``readings`` at all of ``snrs_db``.
    """

    def __init__(
        self,
        scenario: Scenario,
        batch: int,
        *,
        users: int,
        snrs_db: Sequence[float] = (),
        beam: str = "random",
        downlink: bool = False,
        direct_bits: int | None = None,
        collisions: bool = False,
        airtime: Airtime | None = None,
        report: Stage | None = None,
    ) -> None:
        self._beam, rows = checks.choice("beam", beam, BEAMS), scenario.receive_antennas
        self.airtime = None if airtime is None else check_airtime(airtime)
        if direct_bits is not None and (beam == "random" or downlink or airtime):
            allowed = "None with a random beam, on a downlink, and beside an airtime"
            checks.refuse("direct_bits", direct_bits, allowed)
        self._noises = noise_powers(snrs_db)
        checks.fits_in_memory(
            f"{batch:,} receivers", 128 * batch * (users - 1) * rows * scenario.antennas
        )
        super().__init__(scenario, batch, checks.flag("collisions", collisions), report, users)
        own = Scenario(
            antennas=scenario.antennas,
            receive_antennas=rows,
            fading=scenario.fading,
            doppler=scenario.doppler,
        )
        self._direct = None if downlink else _direct_links(own, scenario, batch, direct_bits)
        self._quantized = direct_bits is not None
        # Block fading is a fresh isotropic vector in every slot.
        self._random = Links(replace(own, fading="block"), batch) if beam == "random" else None

        receiver, turn = np.arange(batch)[:, None], np.arange(users)
        first = receiver - receiver % users
        self._senders = first + (receiver + turn) % users
        others = first + (receiver - turn[1:]) % users
        self._victims = scenario.links * others + turn[:-1] % scenario.links  # among all links
        weights = np.resize(scenario.weights, users - 1)
        streams = rows * users if downlink else rows
        self._powers = np.r_[weights[0] if downlink else 1, weights] / streams
        # The rows that were fed back have unit length, and so lack their channel's mean gain.
        self._alphas_per_noise = (streams / (scenario.antennas * weights)).repeat(rows)

    def seed(self, keys: np.ndarray, receivers: np.ndarray | slice = slice(None)) -> None:
        """Receivers with equal keys also get the same channels of their own."""
        super().seed(keys, receivers)
        source = np.random.default_rng(keys[0])
        _, firsts, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        for links in filter(None, (self._direct, self._random)):
            links.seed(draws.keys(source, len(keys))[firsts[copies.ravel()]], receivers)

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
        self._played = np.concatenate([self._direct.h, self.h] if self._direct else [self.h], 1)
        super().step()
        for links in filter(None, (self._direct, self._random)):
            links.step()

    def readings(self) -> dict[str, np.ndarray]:
        return self.reception(self._noises)._asdict() | {"airtime": self.airtime_taken()[:, None]}

    def airtime_taken(self) -> np.ndarray:
        """The slots that each receiver's network lost to the reports just sent, (batch,)."""
        if self.airtime is None:
            return np.zeros(self.batch)
        spent = self.spent.reshape(self.batch // self.users, -1).sum(axis=1)
        return self.airtime.taken(spent).repeat(self.users)

    def reception(self, noises: np.ndarray) -> Reception:
        """What each receiver got in the slot just played, with each of the ``noises``."""
        shape = self.scenario.receive_antennas, self.scenario.antennas
        channels, held = self._played.reshape(self.batch, -1, *shape), self.held.reshape(-1, *shape)
        directions = held.take(self._victims, axis=0).reshape(self.batch, -1, shape[1])
        aims = self._aims().reshape(self.batch, *shape)

        def received(beams: np.ndarray, noise: np.ndarray) -> np.ndarray:
            return receive(channels, beams, self._senders, self._powers, noise)

        if self._beam != "mmse":
            return Reception(*received(zero_forcing(directions, aims), noises))
        by_snr = [
            received(mmse(directions, aims, noise * self._alphas_per_noise), noise)
            for noise in noises[:, None]
        ]
        return Reception(*np.concatenate(by_snr, axis=-1))

    def _aims(self) -> np.ndarray:
        """Where each user's beams would point if there were no others."""
        if self._random:
            return self._random.h
        if not self._direct:
            return self.held
        return self._direct.held if self._quantized else self._played[:, 0]


def _direct_links(own: Scenario, scenario: Scenario, batch: int, bits: int | None) -> Links:
    """The users' ``own`` channels: known exactly, or sent in every slot as ``scenario``'s are."""
    if bits is None:
        return Links(own, batch)
    bits = checks.integer("direct_bits", bits, 1, most_bits(own))
    check_large_enough("direct_bits", bits, own)
    names = ["loss", "delay", "pilot_snr_db"] + ["quantizer"] * quantizer_of(scenario).any_size
    links = Links(replace(own, **{name: getattr(scenario, name) for name in names}), batch)
    links.bits[...] = bits
    return links
