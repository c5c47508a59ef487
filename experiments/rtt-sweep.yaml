description: RTT, goodput and on-board CPU of both splits as loaded UEs are added (the paper's Figs. 3b and 4).
splits: [0, 2]
ues: [1, 2, 3, 4, 5, 6]
rates_mbps: [0.5, 1, 2]
warmup_s: 0.5
duration_s: 3.4
repeats: 3
emulated: {warmup_s: 0.1, duration_s: 0.8, repeats: 2}
