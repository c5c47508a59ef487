"""Small logs in the layouts of the real tools."""

BANNER = "Linux 6.1.0 (lab) \t03/02/26 \t_x86_64_\t(4 CPU)\n"
CPU_COLUMNS = "UID       PID    %usr %system  %guest   %wait    %CPU   CPU  Command"


def ping(rtts, address="10.0.0.1"):
    count = len(rtts)
    return (
        f"PING {address} ({address}) 56(84) bytes of data.\n"
        + "".join(f"64 bytes from {address}: icmp_seq={n} ttl=64 time={rtt} ms\n" for n, rtt in enumerate(rtts, 1))
        + f"\n--- {address} ping statistics ---\n"
        + f"{count} packets transmitted, {count} received, 0% packet loss, time 9ms\n"
        + f"rtt min/avg/max/mdev = {min(rtts)}/{sum(rtts) / count:.3f}/{max(rtts)}/1.0 ms\n"
    )


def pidstat_row(stamp, pid, command, cpu):
    return f"{stamp}        0 {pid:9} {cpu:7.2f}    0.00    0.00    0.00 {cpu:7.2f}     1  {command}\n"


def pidstat(loads, averages=True, first_pid=70, start=0):
    """pidstat without -p, for each command's load in each interval."""
    text, count = BANNER, len(next(iter(loads.values())))
    for second in range(start, start + count):
        text += f"\n10:00:{second:02}      {CPU_COLUMNS}\n"
        for pid, (command, values) in enumerate(loads.items(), first_pid):
            if values[second - start]:
                text += pidstat_row(f"10:00:{second + 1:02}", pid, command, values[second - start])
    if averages:
        text += f"\nAverage:      {CPU_COLUMNS}\n"
        for pid, (command, values) in enumerate(loads.items(), first_pid):
            text += pidstat_row("Average:", pid, command, sum(values) / count)
    return text


def top(values, command="gnb"):
    return "\n".join(
        f"top - 10:00:{second:02} up 1 day,  1 user,  load average: 0.10, 0.10, 0.10\n"
        "Tasks:   1 total,   1 running,   0 sleeping,   0 stopped,   0 zombie\n"
        "%Cpu(s):  9.0 us,  1.0 sy,  0.0 ni, 90.0 id,  0.0 wa,  0.0 hi,  0.0 si,  0.0 st\n\n"
        "  PID USER      PR  NI    VIRT    RES    SHR S  %CPU  %MEM     TIME+ COMMAND\n"
        f"   70 root      rt   0    2.1g  13620   6752 S {value:5.1f}   0.1   0:00.15 {command}\n"
        for second, value in enumerate(values)
    )


def docker_stats(values):
    return "".join(
        "CONTAINER ID   NAME      CPU %     MEM USAGE / LIMIT   MEM %     NET I/O   BLOCK I/O   PIDS\n"
        f"0d81e37b18af   gnb       {value:.2f}%    592KiB / 16GiB   0.50%     0B / 0B   0B / 0B     2\n"
        for value in values
    )


IPERF2_CLIENT = """Client connecting to 10.0.0.1, UDP port 5001
[  1] local 10.0.0.2 port 41786 connected with 10.0.0.1 port 5001
[ ID] Interval       Transfer     Bandwidth
[  1] 0.0000-1.0000 sec   244 KBytes  2.00 Mbits/sec
[  1] 1.0000-2.0000 sec   244 KBytes  2.00 Mbits/sec
[  1] 0.0000-2.0076 sec   488 KBytes  2.00 Mbits/sec
[  1] Sent 340 datagrams
[  1] Server Report:
[ ID] Interval       Transfer     Bandwidth        Jitter   Lost/Total Datagrams
[  1] 0.0000-2.0085 sec   366 KBytes  1.50 Mbits/sec   0.250 ms 85/340 (25%)
"""
IPERF2_SERVER = """Server listening on TCP port 5001
[  4] local 10.0.0.1 port 5001 connected with 10.0.0.2 port 41786
[ ID] Interval       Transfer     Bandwidth
[  4]  0.0- 1.0 sec   125000 Bytes  1.00 Mbits/sec
[  4]  1.0- 2.0 sec   375000 Bytes  3.00 Mbits/sec
[  4]  0.0- 2.0 sec   500000 Bytes  2.00 Mbits/sec
"""
IPERF3_SERVER = """Server listening on 5201 (test #1)
Accepted connection from 10.0.0.2, port 40000
[ ID] Interval           Transfer     Bitrate
[  5]   0.00-1.00   sec   125000 Bytes  1.00 Mbits/sec
[  5]   1.00-2.00   sec   375000 Bytes  3.00 Mbits/sec
[ ID] Interval           Transfer     Bitrate
[  5]   0.00-2.00   sec   500000 Bytes  2.00 Mbits/sec                  receiver
"""
