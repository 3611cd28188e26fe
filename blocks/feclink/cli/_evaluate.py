import sys
from pathlib import Path
from typing import Annotated, Any

from feclink._base.figures import require_figure_path
from feclink.cli._options import Decoders, FileFormat, Force, Json, LinkOptions, option, print_json
from feclink.cli._waveform import WaveformOptions


def _print_match(own: dict[str, Any], is_direct: bool, sps: float) -> None:
    if is_direct:
        amplitude = own["gain"] / sps**0.5 * (1 if abs(own["phase_deg"]) < 90 else -1)
        found = f"lane {own['tx_column']}: delay {own['delay']} UI, RMS amplitude {amplitude:.4g}"
        found += f", offset {own['offset'][0]:.4g}" + (f", RLM {own['rlm']:.3f}" if own["rlm"] else "")
    else:
        found = f"tx column {own['tx_column']}: delay {own['delay']}, gain {own['gain']:.4g}"
        found += f", phase {own['phase_deg']:.1f}°" + ", I and Q swapped" * own["iq_swapped"]
    print(f"  {found}, SNR {own['snr_db']:.2f} dB")


def _print_receiver(receiver: dict[str, Any], symbol_rate: float | None, is_direct: bool) -> None:
    from feclink.testbed import named_stages

    count, offset = len(receiver["bursts"]), receiver["carrier"] or receiver["frequency_offset"]
    carrier = f"{offset * symbol_rate:+,.0f} Hz" if symbol_rate else f"{offset:+.2e} of the symbol rate"
    clock = f", clock {receiver['clock_ppm']:+.1f} ppm" * (receiver["sps"] > 1)
    taps = " and ".join(map(str, receiver["taps"]))
    equaliser = f"{taps} taps" if any(receiver["taps"]) else "no equaliser"
    if is_direct and any(receiver["taps"]):
        equaliser = f"{'T/2' if receiver['sps'] > 1 else 'T'}-spaced FFE of {equaliser}"
    if receiver["filter"] != "rrc":
        equaliser += f" after the {receiver['filter']} filter"
    lane = f"the worst is lane {receiver['lane']}: " if "lane" in receiver else ""
    carrier = "" if is_direct else f", carrier {carrier}"
    print(f"{lane}{count:,} burst{'s' * (count > 1)}{carrier}{clock}, {equaliser}")
    if spread := receiver["dispersion_symbols"]:
        in_ps_nm = f"{receiver['dispersion_ps_nm']:,.0f} ps/nm, or " if symbol_rate else ""
        print(f"dispersion {in_ps_nm}{spread:,.1f} symbols across the symbol rate")
    if turn := receiver["polarisation_turn_deg"]:
        print(f"the polarisation turns up to {turn:.0f}° from where it began, on the Poincaré sphere")
    print(f"  {'as captured':22} {receiver['snr_before_db']:6.2f} dB")
    for words, stage in named_stages(receiver, is_direct):
        print(f"  {words:22} {stage['snr_db']:6.2f} dB {round(stage['gain_db'], 2) + 0:+7.2f}")


def _print_decoded(name: str, counts: dict[str, Any], raw_ber: float) -> None:
    from feclink.meters import costs_text, error_rate, histogram_text

    ber = "BER {} ({})".format(*error_rate(counts))
    if not counts["ber"] and counts["ber_interval"][1] > raw_ber:
        ber = "no errors, but too few before FEC to bound the BER"
    print(f"{name}: {ber}, {counts['frame_errors']:,} of {counts['frames']:,} frames bad")
    if "codewords" in counts:
        ratio, interval = error_rate(counts, "codeword_error_ratio")
        loss, _ = error_rate(counts, "frame_loss_ratio")
        print(f"  Codeword error ratio {ratio} ({interval}), frame loss ratio {loss}")
    if bins := counts.get("symbol_error_histogram"):
        print(f"  Codewords by their corrected symbols: {histogram_text(bins)}")
    for line in costs_text(counts):
        print(f"  {line}")


def _print_margin(margin: dict[str, Any]) -> None:
    if margin["margin_db"] is None:
        print(f"  No margin: {margin['reason']}")
        return
    low, high = margin["interval_db"]
    print(
        f"  Margin {margin['margin_db']:+.2f} dB (95%: {low:+.2f} to {high:+.2f}), assuming Gaussian noise: "
        f"a BER of {margin['ber']:.1e} needs Es/N0 {margin['threshold_esn0_db']:.2f} dB"
    )


def evaluate(
    *,
    tx: Annotated[
        str,
        option(
            "The sent symbols, or a PRBS for each lane: prbs31, prbs13q, x^9+x^5+1.", metavar="FILE[:NAME]"
        ),
    ],
    rx: Annotated[
        str,
        option("The received symbols, or samples with --sps; - is standard input.", metavar="FILE[:NAME]"),
    ],
    file_format: FileFormat = None,
    tx_format: Annotated[str | None, option("The format of --tx alone.", metavar="NAME")] = None,
    rx_format: Annotated[str | None, option("The format of --rx alone.", metavar="NAME")] = None,
    tx_as: Annotated[
        str | None, option("--tx holds bits, bits-lsb-first or integers.", metavar="KIND", default="symbols")
    ] = None,
    alphabet: Annotated[
        str | None, option("The sender's points, in the order of their labels.", metavar="FILE[:NAME]")
    ] = None,
    dispersion: Annotated[
        float | None,
        option("The fibre's, roughly, at 1550 nm; 0 leaves it in.", metavar="PS/NM", default="found unaided"),
    ] = None,
    frames: Annotated[int, option("How many frames to decode.", metavar="N")] = 1000,
    margin_ber: Annotated[
        float | None,
        option(
            "The decoded BER that the margin is for; 0 for none.", metavar="BER", default="1e-4, if quick"
        ),
    ] = None,
    plot: Annotated[
        Path | None, option("Draw the constellation or eye, and the LLRs.", metavar="FILE")
    ] = None,
    force: Force = False,
    json: Json = False,
    settings: LinkOptions,
    waveform: WaveformOptions,
    decoders: Decoders = None,
) -> None:
    """What would this FEC do on my measured link? The sent symbols need carry no FEC.

    \b
    feclink evaluate --tx sent.csv --rx scope.csv --modulation 64qam
    feclink evaluate --tx run.mat:x --rx run.mat:y --decoder ibdd-cr --decoder ibdd --plot run.png
    feclink evaluate --tx sent.npy --rx radio.cf32 --sps 4 --rolloff 0.25
    feclink evaluate --tx prbs13q --rx scope.csv --modulation pam4 --symbol-rate 53.125G
    """
    from feclink import testbed

    link, names = settings.links_for(decoders)
    recorded = testbed.recorded_waveform(rx, rx_format or file_format, waveform.needs_rate)
    waveform = waveform.completed_by(recorded)
    link = waveform.added_to(link)
    if plot:
        require_figure_path(plot, force)
    result = testbed.evaluate(
        tx,
        rx,
        link,
        decoders=names,
        frames=frames,
        format=file_format,
        tx_format=tx_format,
        rx_format=rx_format,
        tx_as=tx_as,
        alphabet=alphabet,
        margin_ber=margin_ber,
        dispersion=dispersion,
        symbol_rate=waveform.rates()[1],
    )
    for warning in result.warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    if json:
        arrays = "received", "llrs", "constellation", "eye"
        print_json({name: value for name, value in vars(result).items() if name not in arrays})
    else:
        name = "NRZ" if result.is_direct and result.modulation == "bpsk" else result.modulation
        print(f"{result.symbols:,} {name} symbols, {result.independent_bits:,} independent bits")
        for role, names in result.columns.items():
            if any(names):
                print(f"  {role} is {' and '.join(names)}")
        for own in result.polarisations:
            _print_match(own, result.is_direct, link.sps or 1)
        if result.receiver:
            _print_receiver(result.receiver, waveform.rates()[1], result.is_direct)
        esn0 = f" (Es/N0 {result.esn0_db:.2f} dB)" if abs(result.snr_db - result.esn0_db) > 0.01 else ""
        print(f"SNR {result.snr_db:.2f} dB{esn0}, EVM {result.evm:.2%}")
        print(f"  the SNR is {result.snr_convention}")
        print(f"SER {result.ser:.3e}, BER before FEC {result.pre_fec_ber:.3e}")
        print(f"GMI {result.gmi:.4f} of {result.entropy:.4g} bits per symbol, NGMI {result.ngmi:.4f}")
        for name, counts in result.decoders.items():
            _print_decoded(name, counts, result.pre_fec_ber)
            if name in result.margins:
                _print_margin(result.margins[name])
    if plot:
        testbed.plot_evaluation(result, plot, overwrite=True)
