"""The engine's tuning. No parameter changes what a term means, or makes a bound untrue."""

from dataclasses import dataclass

EPSILON = 1e-9
"""A share this small is rounding."""
TOLERANCE = 1e-7
"""A solver may be off by this share, which is below any gap."""


@dataclass(frozen=True)
class Thresholds:
    """These sizes choose the algorithm. A master's size is its number of rows."""

    exact_rows: int = 200
    """Up to this size a search goes on to the optimum, whatever gap was asked for."""
    simplex_rows: int = 1_300
    """Up to this size a search ends at a vertex, which meets goals exactly with few waterfalls."""
    stalled_rows: int = 4_000
    """Up to this size the simplex method takes over from a descent that has stalled."""
    long_mixture: int = 20_000
    """A mixture with more entries is folded, and one with ten times as many is not polished."""
    direct_edges: int = 5_000
    """An LP with no more pairs of a line and a row is solved unabstracted, for a start."""


@dataclass(frozen=True)
class Limits:
    """These say when a figure counts as near another, and how much a repair may do."""

    near: float = 0.005
    """A delivery within this share of a limit counts as being at it."""
    same_price: float = 0.02
    """A search's duals are good to about this share."""
    surplus: float = 0.02
    """No more than this share of a delivery is given away, or credited, to be safe."""
    few_passes: int = 4
    """So many passes of measuring and correcting rates leave little to correct."""
    many_passes: int = 30
    """Passes that must converge get so many. Most need under ten."""
    retries: int = 3
    """A step that only repeats an earlier one runs so often, since the first gains the most."""
    added_entries: int = 200_000
    """One pass adds no more entries than this to a policy."""
    backfill_lines: int = 128
    """Every unsold impression walks a backfill list, so its length is a decision's time."""
    quick_words: int = 20_000_000
    """A pass that walks so many words of bitsets takes a fraction of a second."""
    uneven: float = 0.1
    """Less of a delivery than this share out of place is not worth longer waterfalls."""


@dataclass(frozen=True)
class TimeParams:
    """These divide the time limit."""

    search: float = 0.92
    """The search gets this share. The rest is for writing and checking the policy."""
    finishing: float = 1.75
    """That rest takes about this multiple of the set-up, which may end the search sooner."""
    least: float = 0.1
    """The waterfalls get this share of the search's time even if the set-up took it all."""
    step: float = 0.5
    """A step that others will follow gets this share of the time that remains."""
    probe: float = 0.25
    """A step that only points the way gets this share of it."""
    overtime: float = 3.0
    """A search that used all its time gets so many more seconds to fold, and again for a bound."""
    first_policy: float = 10.0
    """A search with no policy yet gets so many more, since a late plan is better than none."""
    stall: float = 30.0
    """A solve that should take under a second is given up after so many."""


@dataclass(frozen=True)
class SearchParams:
    """These steer column and constraint generation."""

    far_gap: float = 0.02
    """A narrower gap is less than any forecast is off by. At twice it, prices begin to tell."""
    rough_gap: float = 0.002
    """This gap tells good deals from bad ones, and is as fine as users are measured."""
    bound_gap: float = 5e-4
    """A search for a bound alone is closed to this, so that its slack hides no progress."""
    vertex_gap: float = 3e-4
    """Where the simplex method will follow, the descent need not go below this gap."""
    margin_gap: float = 0.007
    """A proven bound this close to the value is as close as margins let it come."""
    unnoticed: float = 0.1
    """Nobody would notice this share of the gap asked for."""
    min_rounds: int = 4
    """Even a search that is out of time makes so many rounds, which bring most of the value."""
    polish_rounds: float = 1.7
    """Polishing ends by this multiple of the rounds that met the gap, or after a few guesses."""
    stall_rounds: int = 40
    """A descent has stalled once its gap has not narrowed by a fifth in at least so many rounds."""
    recover_every: int = 8
    """Primal recovery is an LP solve, so far from the goal it runs once in so many rounds."""
    guesses: int = 2
    """A search stops guessing at policies once so many guesses have gained nothing."""
    smoothing: float = 0.8
    """The best duals so far get this weight. Raw ones swing, and price columns of no use."""
    breach_cost: float = 0.1
    """A rough search charges this share of a broken row's worth, so as not to end on one."""
    levelling: tuple[float, float] = (0.03, 0.15)
    """Duals within these shares of the median are tried at the median, for a bound."""
    rations: tuple[float, float] = (1.3, 4.0)
    """A demand is offered these multiples of its need in turn: only an excess lowers its dual."""
    small_need: float = 0.05
    """A demand that needs under this share of what it matches is flooded at full rate."""
    crowd: int = 4
    """Throttled columns repay their cost once each pool has so many such demands."""
    ahead: float = 1.05
    """An entry at this multiple of its line's dual stands past the lines that tie with it."""
    stride: int = 4
    """A line asks for this multiple of what it lacks, since others take a part back."""
    cut_spans: int = 3
    """Cuts divide the epochs into so many spans. Each multiplies the MIP's variables."""
    cuts_per_span: int = 20
    """Neighbouring prefixes say nearly the same, and each is a dense row."""
    elastic_cost: int = 20
    """Relaxing a term that the past has broken costs this multiple of the top price."""


@dataclass(frozen=True)
class DescentParams:
    """These steer the first-order master."""

    penalty: tuple[float, float] = (0.5, 15.0)
    """A demand that gets nothing raises its dual by a share between these, the first at first."""
    dual_step: float = 0.4
    """The mixture is only roughly optimal each round, so a full step would overshoot."""
    mean_step: float = 0.25
    """The duals' running mean moves by this share. It leaves a bound about half the slack."""
    dual_floor: float = 0.05
    """Duals near zero move on the scale of this share of the mean objective coefficient."""
    ample: int = 10
    """A demand that matches over this multiple of its need floods, and so answers softly."""
    sweeps: int = 5
    """Each round brings new columns, so mixing the old ones exactly is wasted."""
    idle_rounds: int = 4
    """A column is dropped after so many idle rounds, or five times that in the simplex master."""
    retune_every: int = 5
    """The duals need so many rounds to answer a change of penalty."""


@dataclass(frozen=True)
class SamplingParams:
    """These size the samples of supply and of users, and the margins for their noise."""

    rows: int = 2**20
    """On so many rows a plan overfits its sample by about the default gap."""
    few_rows: int = 2**16
    """So many measure a value to about 0.2%. A replay has them, and any search at least them."""
    rows_per_second: int = 2**18
    """The time limit allows so many, so that drawing leaves most of it to the search."""
    bits: int = 3 * 10**9
    """Rows times bids stay below this, which is 375 MB of bitsets."""
    fresh: int = 4
    """Only lines that serve keep bitsets when measured, which affords this multiple of the rows."""
    errors: int = 2
    """An estimate is moved by so many standard errors to be safe, and a margin by up to twice."""
    sure_errors: int = 3
    """What is found on drawn users is moved by so many, so that a bound stays one."""
    max_margin: float = 0.25
    """A bid seen in a handful of rows would otherwise reserve many times its threshold."""
    user_states: tuple[int, int] = (2**15, 2**19)
    """A measurement follows between so many states of users. The most measure to about 0.1%."""
    states_per_second: int = 2**13
    """The time limit allows so many, so that one measurement takes a few hundredths of it."""
    rough_effort: float = 1 / 8
    """A measurement that only points the way follows this share of the states."""


@dataclass(frozen=True)
class CautionParams:
    """These say how a cautious plan allows for forecast error, beside `LEADS` and `TIERS`."""

    max_error: float = 0.2
    """A larger error comes from a few spikes, and leads in proportion would give much away."""
    last_day_margin: float = 0.8
    """A threshold's last day gets this multiple of the error's root, as nothing can make it up."""
    cap_stake: float = 0.5
    """A cap with no promise risks this share of its premium, as others take what it misses."""
    bonus_stake: float = 2.0
    """A bonus risks this multiple of its payment, since one that falls a little short loses all."""
    span: float = 0.7
    """A bid is spread over this share of its flight, and keeps the rest for catching up."""
    waiting_rate: float = 0.3
    """A bid waits only for supply of which it needs no more than this share."""
    draws: int = 1000
    """With so many draws of traffic, a chance near 0.9 is within about 0.01."""
    lasting: float = 0.5
    """The days after a day inherit this share of its variance, as in real drift and drops."""
    tail_freedom: int = 4
    """Traffic makes large moves as Student's law does with so many degrees of freedom."""


LIMITS = Limits()
TIME = TimeParams()
SEARCH = SearchParams()
DESCENT = DescentParams()
SAMPLING = SamplingParams()
CAUTION = CautionParams()
