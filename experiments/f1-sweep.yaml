description: RTT of split 2 against the injected F1 round trip, with split 0 as its baseline.
one_time_scale: true
splits: [0, 2]
ues: [1]
rates_mbps: [2]
f1_rtt_ms: [0, 20, 40, 80, 100, 160]
warmup_s: 1.9
duration_s: 5
repeats: 3
emulated: {warmup_s: 0.4, duration_s: 1.5}
