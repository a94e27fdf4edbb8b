"""``fb-gym reproduce``."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from tyro.conf import OmitArgPrefixes

from fb_gym import checks, storage
from fb_gym.cli.flags import OutputFlags, parse
from fb_gym.terminal import emit, say


@dataclass(frozen=True)
class Reproduce:
    """Redraw the paper's figures as PNG, PDF and CSV, and check its claims."""

    quick: bool = False
    """Fewer points and wider intervals, in well under a minute."""
    seed: int = 0
    """Settles everything that is random."""
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Reproduce, arguments, "reproduce")
    checks.integer("seed", flags.seed, 0)
    from fb_gym.paper.reproduction import claims_table, reproduce

    with flags.output.held("results/paper") as folder:
        claims = reproduce(folder, flags.seed, flags.quick)
        record = {"seed": flags.seed, "quick": flags.quick, "claims": [asdict(c) for c in claims]}
        storage.write_record(folder / "claims.json", "reproduction", record)
    if flags.output.json:
        emit(storage.to_json("reproduction", record | {"folder": str(folder)}))
    else:
        claims_table(claims).show()
        say("", f"figures: {folder}")
