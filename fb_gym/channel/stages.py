"""What a model gives the simulation: a stage, which works on a whole batch in place.

A batch holds **links**, each of which takes one decision in a slot. A link has one channel
**vector** for each of its subbands, or for each of its receive antennas. Most stages work on
vectors and know nothing of either.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fb_gym.channel import jit

GAIN, ERROR, BITS, SPENT, ARRIVED, LEAKAGE, COST, SGCS, ROWS = range(9)
"""The rows of a table that holds the first fields of ``Readings``, and their number."""


class Readings(NamedTuple):
    """The numbers of a slot, with a row for each link or for each vector.

    Attributes:
        gain, error: g and δ of the slot about to be played, (rows,).
        bits: the size of the report asked for, and after admission of the one sent, (rows,).
        spent: that size with its overhead, (rows,).
        arrived: that size if the report reached the transmitter, and otherwise 0, (rows,).
        leakage, cost: of the slot just played, weighted by path loss, (rows,).
        sgcs: ``|sᴴu|²`` in that slot, for the true direction s and the u in use, (rows,).
        observation: g and δ again, as float32 of shape (rows, 2).
    """

    gain: np.ndarray
    error: np.ndarray
    bits: np.ndarray
    spent: np.ndarray
    arrived: np.ndarray
    leakage: np.ndarray
    cost: np.ndarray
    sgcs: np.ndarray
    observation: np.ndarray


class Batch(NamedTuple):
    """What all stages share. It has n channel vectors of L antennas, with a link's in a row.

    Attributes:
        h: the channel, complex (n, L).
        estimate: what the receiver takes it for, (n, L). If it knows h, this is ``h`` itself.
        u: the direction that the reports so far describe, (n, L).
        held: the one that the transmitter uses in this slot, (n, L). If no other, ``u`` itself.
        fresh: whether ``start`` is to begin an episode for the vector, (n,).
        fading_draws: the generator of the vector's path, (n, 4). No action may affect its use.
        report_draws: the generator for everything else, (n, 4).
        slot, stream: where in a recording the vector is, (n,).
        vectors: the ``Readings`` of each vector, which has an equal share of its link's bits.
        links: the ``Readings`` of each link. With one vector, these are the same arrays.
    """

    h: np.ndarray
    estimate: np.ndarray
    u: np.ndarray
    held: np.ndarray
    fresh: np.ndarray
    fading_draws: np.ndarray
    report_draws: np.ndarray
    slot: np.ndarray
    stream: np.ndarray
    vectors: Readings
    links: Readings


class Nothing(NamedTuple):
    """The parameters or the state of a stage that has none."""


_NOTHING = Nothing()

Work = Callable[[Batch, Any, Any], None]
"""``work(batch, parameters, state)``, which changes the arrays of the first and the last."""


class Compiled:
    """A decorator that has numba compile a stage's function, when it is first needed.

    The function loops over arrays, and cannot make new ones: scratch space belongs in its state.
    An unmarked function is ordinary Python, which is slower and may use any library. Yours are
    compiled in each process. ``NUMBA_DISABLE_JIT=1`` runs all as plain Python, for a debugger.

    Examples:
        A compiled fading model, whose claims give it the optimum:

        >>> from dataclasses import dataclass
        >>> from typing import NamedTuple
        >>> import numpy as np
        >>> from fb_gym import Scenario, models, solvers
        >>> class Memory(NamedTuple):
        ...     rho: float
        >>> @models.Compiled
        ... def start(batch, parameters, state):
        ...     for n, i in np.ndindex(batch.h.shape):
        ...         if batch.fresh[n]:
        ...             batch.h[n, i] = models.draw_complex_normal(batch.fading_draws[n])
        >>> @models.Compiled
        ... def step(batch, parameters, state):
        ...     rho = parameters.rho
        ...     for n, i in np.ndindex(batch.h.shape):
        ...         noise = models.draw_complex_normal(batch.fading_draws[n])
        ...         batch.h[n, i] = rho * batch.h[n, i] + (1 - rho**2) ** 0.5 * noise
        >>> @dataclass
        ... class Autoregressive(models.Fading):
        ...     rho: float
        ...     isotropic = gaussian = markov = True
        ...
        ...     def autocorrelation(self, scenario, lags):
        ...         return self.rho**lags
        ...
        ...     def stage(self, scenario):
        ...         return models.Stage(step, start, Memory(self.rho))
        >>> round(solvers.optimum(Scenario(fading=Autoregressive(0.99))).cost, 2)
        0.13
    """

    def __init__(self, function: Work) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._codes: dict[tuple[Any, ...], Any] = {}

    def __call__(self, batch: Batch, parameters: Any, state: Any) -> None:
        """Run it from Python. The simulation calls it through its ``address``, which is faster."""
        self._dispatcher(batch, parameters, state)

    def __reduce__(self) -> tuple[type, tuple[Work]] | str:
        # By name where it can be imported, since the name now stands for this and not the function.
        local = self.function.__module__ == "__main__" or "<" in self.function.__qualname__
        return (Compiled, (self.function,)) if local else self.function.__qualname__

    def address(self, *types: Any) -> int:
        """Where its machine code is, for the numba ``types`` of its three arguments."""
        if types not in self._codes:
            self._codes[types] = jit.callback(self.function, *types)
        return int(self._codes[types].address)

    @functools.cached_property
    def _dispatcher(self) -> Work:
        return jit.uncached(self.function)


@dataclass(frozen=True, eq=False)
class Stage:
    """One part of a slot. Its functions are called as ``work(batch, parameters, state)``.

    Attributes:
        step: runs in every slot.
        start: runs at a reset, and begins the rows for which ``batch.fresh`` is set.
        parameters: a ``NamedTuple`` of the numbers and arrays that the functions only read.
        state: a ``NamedTuple`` of what one vector remembers, each entry with its shape and type.
            The functions get it with a leading axis over the batch's n vectors.
        charges: whether a quantizer's stage writes ``leakage``, ``cost`` and ``sgcs`` of every
            vector itself, before path loss and the bits' price. Only an ideal link uses them.

    Examples:
        >>> from typing import NamedTuple
        >>> from fb_gym import models
        >>> class Age(NamedTuple):
        ...     slots: int = 0
        >>> def count(batch, parameters, state):
        ...     state.slots[:] += 1
        >>> models.Stage(count, state=Age()).new_state(3)
        Age(slots=array([0, 0, 0]))
    """

    step: Work | None = None
    start: Work | None = None
    parameters: Any = _NOTHING
    state: Any = _NOTHING
    charges: bool = False

    def __post_init__(self) -> None:
        for name in ("parameters", "state"):
            if not hasattr(getattr(self, name), "_fields"):
                raise ValueError(f"a stage's {name} must be an instance of a NamedTuple")

    @property
    def state_bytes(self) -> int:
        """The memory that one vector's state takes."""
        return sum(np.asarray(entry).nbytes for entry in self.state)

    def new_state(self, vectors: int) -> Any:
        """The state of that many vectors, each a copy of ``state``."""
        return self.state._make(np.repeat(np.array([entry]), vectors, 0) for entry in self.state)
