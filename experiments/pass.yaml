description: RTT, goodput, MCS, loss, delay and Doppler shift from horizon to horizon, under OAI's moving satellite.
kind: pass
splits: [0, 2]
rates_mbps: [1]
warmup_s: 0.5
duration_s: 771 # from the moment that the satellite rises
ping_interval_s: 0.103
repeats: 1
