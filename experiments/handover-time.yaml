description: What a change of split costs in time, silence and loss, by handover and by a second UE, against the F1 delay.
kind: change
methods: [handover, second_ue]
f1_rtt_ms: [0, 45, 90]
rates_mbps: [1]
warmup_s: 1 # of load before the change
duration_s: 1 # and after it
repeats: 3
emulated: {warmup_s: 0.5, duration_s: 0.5, repeats: 2}
