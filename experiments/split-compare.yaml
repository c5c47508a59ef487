description: RTT and on-board CPU of the two splits with one UE (the paper's Fig. 4). The saving is small, so it takes many repeats.
side_by_side: true
one_time_scale: true
splits: [0, 2]
ues: [1]
rates_mbps: [2, 10]
warmup_s: 0.9
duration_s: 8
repeats: 8
emulated: {warmup_s: 0.4, duration_s: 2.5, repeats: 4}
