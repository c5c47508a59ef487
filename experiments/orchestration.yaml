description: The same real users under FlexSAN and under static payloads, within one on-board budget (the paper's Fig. 7).
kind: orchestration
ues: [8]
one_time_scale: true
warmup_s: 0.5
duration_s: 3.4
repeats: 3
emulated: {warmup_s: 0.4, duration_s: 1.5, repeats: 2}
