"""The decisions of a validation: which branch to correct, which meter to blame, when to stop."""

import contextlib

import numpy as np

from sepy.errors import ConvergenceError
from sepy.parameters.augmented import fit_jointly, joint_covariance
from sepy.parameters.choices import moved
from sepy.parameters.evidence import Evidence, meter_falls, noise_level, steady_errors, weigh
from sepy.parameters.ledger import FAILURES, Ledger
from sepy.parameters.relevance import IRRELEVANT, WEAKLY_RELEVANT, fit_branch, obstacle, set_aside
from sepy.parameters.results import BranchEstimate
from sepy.parameters.suspects import rank_suspects
from sepy.parameters.unknowns import (
    Unknown,
    fitting_unknowns,
    held_unknowns,
    label_of,
    scales_of,
    values_of,
)

_SHORTLIST = 8  # how many branches are weighed from each of the two rankings
_CLOSE = 0.6  # a branch that promises this share of the best fall in J is fitted too
_TIE = 6.0  # two explanations whose J differ by less have odds shorter than 20 to 1
_GROUPS = (("r", "x"), ("b",), ("tap",))
_WILD = 30.0  # sigmas
_MOVED = 2.0  # in standard deviations


class Search(Ledger):
    """Explains the residuals one cause at a time, the largest first, and reviews the result."""

    def run(self, max_steps: int) -> None:
        """Go on until nothing is left to explain, or nothing more can be done."""
        while len(self.steps) < max_steps and (
            self._explain() or self._exchange() or self._withdraw()
        ):
            pass
        while self._withdraw():
            pass
        for k in list(self.methods):
            self._compare_with_rivals(k)
        self._keep_old_values()

    # Forwards

    def _explain(self) -> bool:
        """Deal with the largest cause of the residuals. Return False if there is none."""
        archive = self.archive
        falls = meter_falls(archive) * self.flagged(archive)
        shortlist = self._shortlist()
        cases = weigh(archive, [self.open[k] for k in shortlist if k in self.open], self.free)
        best = next(filter(self._significant, cases), None)
        to_beat = max(falls.max(), best.fall if best else 0.0)
        if to_beat and self._withhold(shortlist, to_beat + _TIE):
            return True
        if best is None or best.fall <= falls.max():
            return bool(falls.any()) and self._reject(int(falls.argmax()))
        close = self._close_to(best, cases)
        if sound := [
            case for case in close if self._significant(case) and self._corroborated(case)
        ]:
            return self._correct(sound, close)
        k = best.branch
        del self.open[k]
        self._log("ambiguous", k, best.fall, [archive.plan.labels[best.witness]])
        return not falls[best.witness] or self._reject(best.witness)

    def _shortlist(self) -> list[int]:
        """Take the head of the paper's list, and the branches beside the worst meters."""
        archive, net = self.archive, self.original
        listed = map(net.branch_index, rank_suspects(archive, self.limit).branches[:_SHORTLIST])
        falls = archive.association.multiply(meter_falls(archive)).tocsr()
        heat = falls.max(axis=1).toarray().ravel() + 0.1 * falls.sum(axis=1)
        hottest = np.argsort(-heat, kind="stable")[:_SHORTLIST].tolist()
        still_open = sorted(self.open, key=lambda k: -heat[k])[:_SHORTLIST]
        return [k for k in dict.fromkeys([*listed, *hottest, *still_open]) if net.live_branches[k]]

    def _withhold(self, shortlist: list[int], to_beat: float) -> bool:
        """Allow for an error in a parameter that may not be changed, if one fits clearly best.

        It is fitted and reported, but not applied. Otherwise its neighbours would take the blame.
        """
        net, taken = self.original, self.asked.union(self.free)
        groups = [fitting_unknowns(net, k, names) for k in shortlist for names in _GROUPS]
        groups += [group for k in shortlist for group in held_unknowns(net, k)]
        outsiders = [group for group in groups if group and taken.isdisjoint(group)]
        for case in weigh(self.archive, outsiders, self.free)[:1]:
            strong = case.fall > to_beat and self._significant(case) and self._corroborated(case)
            if strong and (fit := self._fit(self.archive, self.free, case.unknowns)):
                self._log("withheld", case.branch, case.fall, [label_of(net, u) for u in fit[1]])
                self.archive, self.free = fit[0], self.free + fit[1]
                self.withheld.append(fit[1])
                self._reinstate()
                return True
        return False

    def _close_to(self, best: Evidence, cases: list[Evidence]) -> list[Evidence]:
        """List the branches that promise nearly as much as the best, following them outwards."""
        net = self.original
        while True:
            close = [case for case in cases if case.fall > _CLOSE * best.fall]
            ends = np.array([net.from_index, net.to_index])
            beside = np.isin(ends, ends[:, [case.branch for case in close]]).any(axis=0)
            new = self.open.keys() & set(np.flatnonzero(beside).tolist())
            new -= {case.branch for case in cases}
            if not new:
                return close
            cases = cases + weigh(self.archive, [self.open[k] for k in sorted(new)], self.free)

    def _correct(self, cases: list[Evidence], close: list[Evidence]) -> bool:
        """Correct the branch that fits best once its parameters are really estimated."""
        fits = [(self._fit(self.archive, self.free, case.unknowns), case) for case in cases]
        credible = [(*fit, case) for fit, case in fits if fit]
        if not credible:
            return self._isolate(max(cases, key=lambda case: case.fall))
        archive, unknowns, case = min(credible, key=lambda fit: fit[0].objective)
        k, fall = unknowns[0][0], self.archive.objective - archive.objective
        if (i := self._lone_witness(case)) is not None:
            return self._reject(i)
        if_broken = [self._objective_if_broken(other) for other in close]
        if min(if_broken) < archive.objective + _TIE:
            return self._isolate(close[int(np.argmin(if_broken))])
        first = self._by_the_paper(unknowns)
        self._log("corrected", k, fall, estimate=first)
        self.methods[k] = first.method if first else "augmented"
        self.rivals[k] = [other.unknowns for other in close if other is not case]
        del self.open[k]
        self.archive, self.free = archive, self.free + unknowns
        self._reinstate()
        return True

    def _lone_witness(self, case: Evidence) -> int | None:
        """Find a wild meter without which the case collapses, if the state is estimated again.

        Such a meter distorts the state, and with it the linear forecast in ``case.corroborated``.
        """
        archive = self.archive
        sizes = np.abs(archive.misfits * archive.used).max(axis=0)
        for i in np.argsort(-sizes)[: min(3, np.sum(sizes > _WILD))].tolist():
            used = archive.used & (np.arange(len(sizes)) != i)
            if all(archive.observable(t, row) for t, row in enumerate(used)):
                with contextlib.suppress(ConvergenceError):
                    (left,) = weigh(archive.estimated(used=used), [case.unknowns], self.free)
                    if left.fall <= self._corroboration(left):
                        return i
        return None

    def _objective_if_broken(self, case: Evidence) -> float:
        """Return ``J`` if a branch is really open or its reactance has the other sign.

        No fit can reach either, since the way there leads through infinity or zero.
        """
        unknown = [(case.branch, "x")]
        x = values_of(self.archive.network, unknown)
        trials = (moved(self.archive, unknown, factor * x) for factor in (1e4, -1))
        return min((trial.objective for trial in trials if trial), default=np.inf)

    def _by_the_paper(self, unknowns: list[Unknown]) -> BranchEstimate | None:
        """Make the branch irrelevant if observability allows, or else weakly relevant."""
        tol = 1e-4 * scales_of(self.original, unknowns).min()
        for method in (IRRELEVANT, WEAKLY_RELEVANT):
            with contextlib.suppress(*FAILURES):
                return fit_branch(self.archive, unknowns, method, tol, max_cycles=100)
        return None

    def _isolate(self, case: Evidence) -> bool:
        """Make a branch that no value can mend irrelevant, so that it spoils no neighbour."""
        k = case.branch
        del self.open[k]
        self._log("undetermined", k, case.fall)
        if obstacle(self.archive, k, IRRELEVANT):
            return False
        return self._use(self.archive.used & ~set_aside(self.archive, k, IRRELEVANT))

    def _reject(self, i: int) -> bool:
        """Take out a meter that is steadily wrong, or else the worst single readings."""
        archive = self.archive
        sizes, out = np.abs(archive.normalized), np.zeros_like(archive.used)
        steady = steady_errors(archive.normalized, archive.tested, self.limit)[i]
        if steady or sizes[:, i].max() <= self.spike:
            out[:, i] = archive.tested[:, i]
        else:  # scans are independent, so each can lose its worst reading at the same time
            out[np.arange(len(out)), sizes.argmax(axis=1)] = True
            out &= sizes > max(self.spike, _CLOSE * sizes[:, i].max())
        for t in np.flatnonzero(out.any(axis=1)).tolist():
            out[t] &= archive.observable(t, archive.used[t] & ~out[t])
        if not out.any():
            return False
        self._log(
            "rejected",
            archive.plan.labels[sizes.max(axis=0, where=out, initial=0).argmax()],
            float(np.sum(sizes[out] ** 2)),
        )
        return self._use(archive.used & ~out)

    # Backwards

    def _exchange(self) -> bool:
        """Blame one meter of a corrected branch, if that fits better than those blamed so far.

        A branch can be bent to agree with a bad flow meter, and then its good meters look bad.
        """
        archive, labels = self.archive, self.archive.plan.labels
        gone = 2 * archive.used.sum(axis=0) < archive.present.sum(axis=0)
        for k in [k for k in self.methods if k not in self.reviewed]:
            meters = archive.meters_of(k)
            if not len(blamed := meters[gone[meters]]):
                continue
            self.reviewed.add(k)
            least = archive.objective - archive.dof + (len(blamed) - 1) * self.limit**2 - _TIE
            for i in meters[~gone[meters]]:
                used = archive.used.copy()
                used[:, blamed], used[:, i] = archive.present[:, blamed], False
                if all(archive.observable(t, row) for t, row in enumerate(used)):
                    with contextlib.suppress(*FAILURES):
                        trial, _ = fit_jointly(archive.estimated(used=used), self.free)
                        if trial.objective - trial.dof < least:
                            least, self.archive, culprit = trial.objective - trial.dof, trial, i
            if self.archive is not archive:
                fall = archive.objective - self.archive.objective
                self._log("exchanged", labels[culprit], fall, [labels[i] for i in blamed])
                self._reinstate()
                return True
        return False

    def _withdraw(self) -> bool:
        """Undo one correction that the data no longer support. Return whether there was one."""
        noise = max(noise_level(self.archive, len(self.free)), 1.0)
        for unknowns in [*self.withheld, *map(self._own, reversed(self.methods))]:
            with contextlib.suppress(ConvergenceError):  # then the old value is surely wrong
                archive, rest = self._restored(unknowns)
                (case,) = weigh(archive, [unknowns], rest)
                if not (self._significant(case, noise) and self._corroborated(case, noise)):
                    self._drop(unknowns, (archive, rest), case.fall)
                    return True
        return False

    def _compare_with_rivals(self, k: int) -> None:
        """Mark a correction as ambiguous if changing another branch instead would do as well."""
        rivals = [unknowns for unknowns in self.rivals[k] if unknowns[0][0] not in self.methods]
        if not rivals:
            return
        with contextlib.suppress(ConvergenceError):
            archive, rest = self._restored(self._own(k))
            enough = self.archive.objective + _TIE * noise_level(self.archive, len(self.free))
            fits = [self._fit(archive, rest, unknowns, vague=True) for unknowns in rivals]
            if tied := [fit[1][0][0] for fit in fits if fit and fit[0].objective < enough]:
                labels = [self.original.branch_labels[j] for j in tied]
                self._log("ambiguous", k, archive.objective - self.archive.objective, labels)
                self.ambiguous.add(k)

    def _keep_old_values(self) -> None:
        """Within a corrected branch, leave alone each parameter that has not clearly moved."""
        while several := [
            j for j, u in enumerate(self.free) if u in self.asked and len(self._own(u[0])) > 1
        ]:
            change = values_of(self.archive.network, self.free) - values_of(
                self.original, self.free
            )
            squares = change**2 / np.diag(joint_covariance(self.archive, self.free))
            j = min(several, key=squares.__getitem__)
            if squares[j] > _MOVED**2 * noise_level(self.archive, len(self.free)):
                return
            self.archive, self.free = self._restored([self.free[j]])
