"""Turning the SNR of a running link. Each setting gets counts of its own."""

import time

from feclink import Link, meters

sink = meters.BerSink()
handle = Link(ebn0_db=7.5).flowgraph(throttle=meters.Throttle(50e6), sink=sink).start()
for ebn0_db in 7.6, 7.7:
    time.sleep(1)
    handle.set(ebn0_db=ebn0_db)
time.sleep(1)
handle.stop()

report = handle.wait()[sink]
for segment in *report.earlier, report:
    print(f"{segment.ebn0_db} dB: {segment}")
