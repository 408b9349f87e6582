"""A real worker's extra memory, and what its first job after readiness pays. Needs Linux's /proc."""

from dataclasses import replace

from benchmarks import problems
from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import forget_peak, fresh_server, resident_bytes

RATIOS = (0.01, 0.01, 0.001, 0.01)


def report() -> list[Finding]:
    print_header("Lasso", "λ/λ_max", "Data, MB", "Extra memory, MB", "Extra / data", "First job, ms", "Second job, ms")
    shares = []
    for case in map(lambda case, ratio: replace(case, ratio=ratio), problems.generated(), RATIOS):
        with fresh_server() as server:
            problem, pid = server.uploaded({"kind": "lasso", "A": case.A, "b": case.b}), server.solver.pid
            forget_peak(pid)
            idle, first = resident_bytes(pid, "VmRSS"), server.result(problem | {"lambda": case.strength})
            extra = resident_bytes(pid, "VmHWM") - idle - case.data_bytes
            second = server.result(problem | {"lambda": case.strength})
        shares.append(extra / case.data_bytes)
        sizes = f"{case.data_bytes / 1e6:.0f}", f"{extra / 1e6:.0f}", f"{shares[-1]:.2f}"
        print_row(case.label, f"{case.ratio:g}", *sizes, *(f"{1000 * job['seconds']:.0f}" for job in (first, second)))
    return [Finding("A worker's extra memory over the data", max(shares), 2, is_cost=True)]
