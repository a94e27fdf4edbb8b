"""Scoring an agent without changing it, or the random draws of other threads.

Nothing here imports torch: an agent that uses it has imported it already.
"""

import random
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from fb_gym.evaluation.frozen import running_means, stop_updates

# Packages whose own threads only pass messages, and never draw from a global generator.
_HOUSEKEEPING = (
    *("ipykernel", "IPython", "debugpy", "tqdm", "tensorboard", "tensorboardX"),
    *("multiprocessing", "execnet", "pytest_timeout", "rich", "distributed"),
)
_bystanders: set[threading.Thread] = set()  # other threads that are known to make no such draws
_LARGEST_MEMORY = 2**22  # entries. A larger array is a replay buffer, which acting does not touch
_TORCH_DRAWS = frozenset(
    {"multinomial", "bernoulli", "normal", "poisson", "rand", "randn", "randint", "randperm"}
    | {"rand_like", "randn_like", "randint_like"}
    | {"bernoulli_", "exponential_", "normal_", "random_", "uniform_"}
)


@contextmanager
def memory_kept(agent: Any) -> Iterator[None]:
    """Freeze the statistics that ``agent`` holds, and put its memory back afterwards.

    Its memory is the arrays, tensors, bounded deques and random generators among its attributes.
    An agent that is scored in the middle of training then goes on as if it had not been.
    """
    holder = getattr(agent, "__self__", agent)
    attributes = getattr(holder, "__dict__", {})
    found = dict(attributes)
    with ExitStack() as undo:
        for _, statistics in running_means(holder):
            stop_updates(statistics, undo)
        for value in found.values():
            _keep_content(value, undo)
        try:
            yield
        finally:
            for name, value in found.items():
                if _is_memory(value) or (value is None and _is_memory(attributes.get(name))):
                    attributes[name] = value


def _keep_content(value: Any, undo: ExitStack) -> None:
    """Have ``undo`` restore ``value``, if it is a kind of memory that changes in place."""
    torch = sys.modules.get("torch")
    if isinstance(value, np.ndarray) and value.flags.writeable and value.size <= _LARGEST_MEMORY:
        undo.callback(np.copyto, value, value.copy())
    elif isinstance(value, deque) and value.maxlen:
        undo.callback(value.extend, list(value))
        undo.callback(value.clear)
    elif isinstance(value, np.random.Generator):
        undo.callback(setattr, value.bit_generator, "state", value.bit_generator.state)
    elif type(value) is random.Random:
        undo.callback(value.setstate, value.getstate())
    elif isinstance(value, (np.random.RandomState, torch.Generator if torch else ())):
        undo.callback(value.set_state, value.get_state())


def _is_memory(value: Any) -> bool:
    """Whether ``value`` is an array, a tensor, a tuple of those (an LSTM's state) or a window."""
    if isinstance(value, deque):
        return bool(value.maxlen)
    parts = value if isinstance(value, tuple) else (value,)
    return any(getattr(part, "shape", ()) != () for part in parts)


@contextmanager
def modules_in_eval_mode(agent: Any) -> Iterator[None]:
    """Run every torch module that this thread calls in eval mode, and leave it as it was.

    In training mode, Dropout would act on a part of the network, and BatchNorm would use each
    batch's statistics and overwrite those that it has learnt. A function may close over any
    module, so they are caught as they are called.
    """
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    thread = threading.get_ident()
    modes: dict[int, tuple[Any, bool]] = {}
    buffers: list[tuple[Any, str, Any]] = []

    def hold(module: Any, *_: Any) -> None:
        if threading.get_ident() != thread or (id(module) in modes and not module.training):
            return
        for each in module.modules():
            if id(each) not in modes:
                modes[id(each)] = each, each.training
                own = each.named_buffers(recurse=False)
                buffers.extend((each, name, value.clone()) for name, value in own)
            each.training = False  # not eval(): an agent's own train() may mean "learn"

    # These may be used through another method than their call, and change their own modes.
    for known in agent, getattr(agent, "__self__", None), getattr(agent, "policy", None):
        if isinstance(known, torch.nn.Module):
            hold(known)
    hook = torch.nn.modules.module.register_module_forward_pre_hook(hold)
    try:
        yield
    finally:
        hook.remove()
        for module, training in modes.values():
            module.training = training
        for module, name, value in buffers:
            now = getattr(module, name)
            if now is None or not torch.equal(now, value):
                setattr(module, name, value)


@contextmanager
def seeded_sampling(seed: int) -> Iterator[None]:
    """Settle the draws that an agent makes from the global generators.

    Those generators belong to the whole process. So they are seeded, and given their states back
    afterwards, only if no other thread could be using them. Otherwise this thread's torch draws
    come from a generator of its own, and NumPy's and Python's are left alone.
    """
    torch = sys.modules.get("torch")
    with ExitStack() as undo:
        if _is_only_thread():
            undo.callback(random.setstate, random.getstate())
            undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if torch:
                undo.enter_context(torch.random.fork_rng())
                torch.manual_seed(seed)
        elif torch:
            undo.enter_context(_own_torch_generator(torch, seed))
        yield


@contextmanager
def global_generators_owned() -> Iterator[None]:
    """Declare that no thread which is running now draws from a global generator in the block.

    That holds in a sweep's worker, whose other threads only pass messages or wait for their turn.
    """
    _bystanders.update(set(threading.enumerate()) - {threading.current_thread()})
    try:
        yield
    finally:
        _bystanders.clear()


def _is_only_thread() -> bool:
    """Whether every other thread is a library's own, such as a notebook's heartbeat."""
    others = set(threading.enumerate()) - _bystanders - {threading.current_thread()}
    return all(_package_of(thread) in _HOUSEKEEPING for thread in others)


def _package_of(thread: threading.Thread) -> str:
    work = getattr(thread, "_target", None) or getattr(thread, "function", None) or type(thread)
    return str(getattr(work, "__module__", "")).partition(".")[0]


def _own_torch_generator(torch: Any, seed: int) -> Any:
    """A context that gives torch's sampling functions a seeded generator, in this thread only."""
    generators: dict[Any, Any] = {}

    class OwnGenerator(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, function: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            kwargs = dict(kwargs or {})
            if getattr(function, "__name__", "") in _TORCH_DRAWS and not kwargs.get("generator"):
                tensors = (each.device for each in args if torch.is_tensor(each))
                device = torch.device(kwargs.get("device") or next(tensors, "cpu"))
                if device not in generators:
                    generators[device] = torch.Generator(device).manual_seed(seed)
                kwargs["generator"] = generators[device]
            return function(*args, **kwargs)

    return OwnGenerator()
