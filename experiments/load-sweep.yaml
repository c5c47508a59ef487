description: RTT and goodput as UEs and rate rise until the radio is full, which is where queueing really begins.
splits: [0, 2]
ues: [1, 3, 6]
rates_mbps: [2, 4, 6, 8, 12, 16, 24, 32, 48]
until_full: true # for each number of UEs, the rates above the first saturated one are left out
warmup_s: 0.9
duration_s: 3
repeats: 2
emulated: {warmup_s: 0.4, duration_s: 1.5, repeats: 1}
