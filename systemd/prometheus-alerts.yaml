# Alert rules for any number of daemons. List this file under rule_files in prometheus.yml.
#
# They assume that a job which scrapes bldaemon scrapes nothing else, and does so at least once a
# minute. The job may have any name.
#
# `10 * sum_over_time(x[5m:10s])` is the seconds, of the last 5 minutes, for which x was 1. A `for`
# clause would start again at each good moment, and so would never fire for a source that flaps.
groups:
  - name: bldaemon
    rules:
      # `up`, for every target of a job in which a daemon has ever answered. It reads its own past,
      # so a dead host is remembered for as long as it is scraped, and no longer.
      - record: bldaemon:up
        expr: up and on (job) (bldaemon_state or last_over_time(bldaemon:up[1d]))

      - alert: BldaemonAbsent
        expr: |
          (bldaemon:up unless on (job, instance) bldaemon_state)
          or (bldaemon:up and 10 * sum_over_time((1 - bldaemon:up)[10m:10s]) > 180)
          or absent(bldaemon:up)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'The daemon does not answer at {{ or $labels.instance "any target" }}.'

      # Start-up has half an hour, since a slow device with a large window needs many minutes.
      - alert: BldaemonNotServing
        expr: |
          (
            10 * sum without (state) (
              sum_over_time(bldaemon_state{state=~"waiting|alarm|failed"}[5m:10s])
            ) > 120
            or 10 * sum without (state) (
              sum_over_time(bldaemon_state{state!="healthy"}[40m:10s])
            ) > 1800
          ) and on (job, instance) bldaemon:up
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} makes no new bytes, or keeps stopping. See `bldaemon status`."

      - alert: BldaemonRestarting
        expr: changes(bldaemon_start_time_seconds[1h]) >= 4 and on (job, instance) bldaemon:up
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. See `journalctl -u bldaemon`."

      # The daemon may be healthy all the while, on its other sources.
      - alert: BldaemonSourceDown
        expr: |
          (
            10 * sum without (state) (
              sum_over_time(bldaemon_source_state{state=~"waiting|alarm"}[15m:10s])
            ) > 180
            or 10 * sum without (state) (
              sum_over_time(bldaemon_source_state{state=~"waiting|alarm|starting"}[40m:10s])
            ) > 1800
          ) and on (job, instance, source) bldaemon_source_state
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} on {{ $labels.instance }} is down, or keeps dropping out."

      - alert: BldaemonSourceLatched
        expr: bldaemon_source_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.source }} on {{ $labels.instance }} stays off until `bldaemon reset`."

      # increase() misses an alarm from before the first scrape or from a gap in the scrapes. It
      # also misses one that brings the count back to where it stood before a restart.
      - alert: BldaemonHealthAlarm
        expr: |
          (increase(bldaemon_source_alarms_total[15m]) > 0 and on (job, instance) bldaemon:up)
          or (
            bldaemon_source_alarms_total > 0 unless
            bldaemon_source_alarms_total == last_over_time(bldaemon_source_alarms_total[1d] offset 15m)
          )
          or (
            bldaemon_source_alarms_total > 0 and on (job, instance)
            bldaemon_start_time_seconds != last_over_time(bldaemon_start_time_seconds[1d] offset 15m)
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} on {{ $labels.instance }} failed a health test."

      # A source that is never exact, such as a sound card, is left out. So is one that has been
      # on its fallback for over an hour, for which BldaemonNotice fires.
      - alert: BldaemonFallback
        expr: |
          increase(bldaemon_source_conditioned_bytes_total[1h])
            > 0.1 * increase(bldaemon_source_output_bytes_total[1h])
          and on (job, instance, source) last_over_time(bldaemon_source_info{claim="exact"}[1h])
          and on (job, instance) bldaemon:up
        for: 15m
        labels: {severity: info}
        annotations:
          summary: >-
            Over a tenth of the bytes of {{ $labels.source }} on {{ $labels.instance }} are
            conditioned, since its samples do not fit their model.

      - alert: BldaemonNotice
        expr: max_over_time(bldaemon_source_notices[10m]) > 0 and on (job, instance) bldaemon:up
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.source }} on {{ $labels.instance }} has a notice. See `bldaemon status`."

      - alert: BldaemonSimulated
        expr: bldaemon_source_info{simulated="true"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The simulator is serving bytes on {{ $labels.instance }}, which are not secret."

      # A daemon from before 0.2.0 has neither the backstop nor its metric.
      - alert: BldaemonBackstopOff
        expr: |
          bldaemon_backstop == 0
          or (max without (state) (bldaemon_state) unless on (job, instance) bldaemon_backstop)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            The backstop is off on {{ $labels.instance }}, so a key is only as good as its source
            and the entropy estimate.

      - alert: BldaemonKernelFeedFailing
        expr: bldaemon_kernel_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot feed the kernel's pool. See `bldaemon status`."

      - alert: BldaemonConfigRefused
        expr: bldaemon_config_refused == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The config file on {{ $labels.instance }} is bad, and the next start will fail."
