# sudo flexsan-lab run analysis/feeder-outage.yaml
description: The feeder link fails for one second, and later its delay rises to 30 ms each way.
ues: [2]
rates_mbps: [1]
warmup_s: 0.5
duration_s: 6
repeats: 1
changes:
  - {at_s: 1, link: feeder, loss_pct: 100, for_s: 1}
  - {at_s: 3, link: feeder, delay_ms: 30, over_s: 2}
