"""Commands that measure the link: `bler`, `calibrate` and `speed`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output


def bler(
    tbs: options.Tbs = 256,
    itbs: Annotated[int, Option(help="Coding level.")] = 1,
    nr: Annotated[int, Option(help="Repetitions.")] = 128,
    snr: Annotated[
        list[float] | None, Option(help="Es/N0 in dB. Repeat for a curve.", show_default="-24")
    ] = None,
    blocks: Annotated[int, Option(help="Blocks to simulate at each SNR.")] = 10_000,
    seed: options.Seed = 0,
    receiver: options.Receiver = "scaled",
    as_json: options.Json = False,
) -> None:
    """Simulate one grant's BLER on the bit-true link."""
    from nbiot_gym.phy import simulate_bler

    rows = []
    for snr_db in snr or [-24.0]:
        estimate = simulate_bler(tbs, itbs, nr, snr_db, blocks, seed, receiver)
        grant = {"tbs": tbs, "itbs": itbs, "nr": nr, "snr_db": snr_db, "receiver": receiver}
        counts = {"errors": estimate.errors, "blocks": estimate.blocks}
        rows.append(grant | counts | {"bler": estimate.bler, "bler_ci95": list(estimate.ci95)})
    columns = {
        "SNR (dB)": "{snr_db:g}",
        "errors": "{errors:,}",
        "blocks": "{blocks:,}",
        "BLER": "{bler:.3g}",
        "95% interval": "{bler_ci95[0]:.3g} to {bler_ci95[1]:.3g}",
    }
    output.show(rows, columns, as_json, f"{tbs} bits, I_TBS {itbs}, NR {nr}", seed=seed)


def calibrate(
    blocks: Annotated[int, Option(help="Blocks for each case.")] = 10_000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fit the table link to the bit-true link, and show how well the shipped fit holds."""
    from nbiot_gym.experiments import calibration

    columns = {
        "parameter": "{parameter}",
        "best fit": "{best_fit:g}",
        "shipped": "{shipped:g}",
        "cases": "{cases}",
        "RMS error": "{rms_error:.1%}",
        "largest error": "{largest_error:.1%}",
    }
    output.show(calibration.calibrate(blocks, seed), columns, as_json, seed=seed)


def speed(as_json: options.Json = False) -> None:
    """Measure speed as ratios to peers, on one thread. Needs the extra `benchmark`."""
    from nbiot_gym.experiments.speed import measure

    columns = {
        "work": "{work}",
        "ours (/s)": "{rate:,.0f}",
        "peer (/s)": "{peer_rate:,.0f}",
        "ratio": "{ratio:.2f}",
    }
    output.show(measure(), columns, as_json)
