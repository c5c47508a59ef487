description: The few conditions that determine the costs and the delay model, on several fresh pairs of cells.
# Both splits share each window and one time scale, so the machine's drift touches them alike.
side_by_side: true
one_time_scale: true
splits: [0, 2]
# A cell's and a user's cost need two cell sizes, and traffic's needs two rates. A third size tests the line.
ues: [1, 6]
rates_mbps: [0.5, 3]
also:
  - {ues: [3], rates_mbps: [1.5]}
  - {ues: [1], rates_mbps: [24, 48]} # a heavy load, and one that fills the radio
  - {ues: [1], rates_mbps: [6], direction: uplink}
  - {splits: [2], ues: [1], rates_mbps: [3], f1_rtt_ms: [20]} # F1's slope needs a second delay
warmup_s: 0.4
duration_s: 2
repeats: 6
emulated: {warmup_s: 0.4, duration_s: 1.5, repeats: 3}
