description: On-board CPU over UEs, rate and split.
side_by_side: true
one_time_scale: true
splits: [0, 2]
ues: [1, 2, 3]
rates_mbps: [0.5, 2, 4, 7]
warmup_s: 0.9
duration_s: 3
repeats: 5
emulated: {warmup_s: 0.4, duration_s: 2.5, repeats: 2}
